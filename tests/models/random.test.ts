// Each architecture, head and setting that Airlock claims, on small random weights, against its library.
import { expect, it } from 'vitest';
import { withModelPath } from '../../cli/io/model.js';
import { expectAnswer } from '../support/model-cases.js';
import { serveModel } from '../support/models.js';
import { useScratch } from '../support/scratch.js';
import { answersTo, expectReference, reference, TEXTS } from './support.js';

const scratch = useScratch();
const models = await reference('tiny', { folder: scratch.folder(), texts: TEXTS });
const answers = await answersTo(models);

async function serve(model) {
  const run = await withModelPath(model, {}, (path) => serveModel(path));
  return async (path, request) => JSON.parse(await run(request, path));
}

it('has them all', () => expect(models.length).toBeGreaterThan(60));

it.each(models.map((one, at) => ({ ...one, expected: answers[at] })))('$name', async (one) =>
  expectReference(await serve(one.model), one, one.expected),
);

it('gives the states of masked tokens too, to a caller who sends its own tensors', async () => {
  const rows = {
    input_ids: [
      [0, 40, 41, 2, 1, 1],
      [1, 1, 0, 50, 51, 2],
    ],
    attention_mask: [
      [1, 1, 1, 1, 0, 0],
      [0, 0, 1, 1, 0, 1],
    ],
    token_type_ids: [
      [0, 0, 1, 1, 0, 0],
      [0, 0, 0, 0, 0, 0],
    ],
  };
  const chosen = models.filter(({ name }) =>
    ['Bert-embedding', 'Roberta-embedding'].includes(name),
  );
  const expected = await answersTo(
    chosen.map(({ model }) => ({ model, task: 'states', inputs: rows })),
  );
  const inputs = Object.entries(rows).map(([name, data]) => ({
    name,
    datatype: 'INT64',
    shape: [2, 6],
    data,
  }));
  expect(chosen).toHaveLength(2);
  for (const [at, { model }] of chosen.entries())
    expectAnswer(await (await serve(model))('/v2/models/m/infer', { inputs }), expected[at]);
});

it("gives scikit-learn's labels and probabilities, from its default exports", async () => {
  const exported = await reference('tables', { folder: scratch.folder() });
  expect(exported).toHaveLength(4);
  for (const { model, request, answer } of exported)
    expectAnswer(await (await serve(model))('/v2/models/m/infer', request), answer, model);
});
