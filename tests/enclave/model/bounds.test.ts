// The limits on a request's time and memory. Each test looks at what ends first, and at no clock.
import { afterEach, expect, it } from 'vitest';
import { textRequest } from '../../../client/session/bodies.js';
import { ModelPool, SPARE_WORKERS } from '../../../enclave/model/workers/pool.js';
import { fromUtf8 } from '../../../protocol/bytes.js';
import { encodeModel, value } from '../../../scripts/onnx.js';
import { rejectionOf } from '../../support/errors.js';
import {
  bodyOf,
  costly,
  costlyModel,
  FOR_EVER,
  openModel,
  TOKENIZER,
  writeFiles,
  writeTagger,
} from '../../support/models.js';
import { until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL } from '../../support/stack.js';

const scratch = useScratch();
const COSTLY = scratch.file('costly.onnx', costlyModel());
const MIB = 2 ** 18;
let pool;
afterEach(() => pool.close());

async function start(options, path = COSTLY) {
  pool = await ModelPool.start(await openModel(path), { workers: 1, runSeconds: 100, ...options });
  return async (request) => {
    const { response } = await pool.run({
      body: bodyOf(request),
      name: 'm',
      path: '/v2/models/m/infer',
    });
    return JSON.parse(fromUtf8(response)).outputs[0].data[0];
  };
}

it('stops a graph that loops for ever, and gets its thread back', async () => {
  const run = await start({ runSeconds: 3 });
  const loops = Array.from({ length: SPARE_WORKERS + 3 }, () =>
    run(costly(1, FOR_EVER)).catch((error) => error),
  );
  for (const error of await Promise.all(loops))
    expect(error).toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringContaining('its 3 seconds'),
    });
  await until(() => pool.ready);
  expect(await run(costly(7, 1))).toBe(7);
});

it('stops a loop whose body has no operator', async () => {
  const [go, state] = [value('go', 'BOOL', []), value('state', 'INT64', [1])];
  const g = { name: 'body', input: [value('turn', 'INT64', []), go, state], output: [go, state] };
  const graph = encodeModel({
    name: 'idle',
    input: ['size', 'turns'].map((name) => value(name, 'INT64', [1])),
    output: [value('last', 'INT64', [1])],
    node: [
      {
        opType: 'Loop',
        input: ['turns', '', 'size'],
        output: ['last'],
        attribute: [{ name: 'body', type: 5, g }],
      },
    ],
  });
  const run = await start({ runSeconds: 2 }, scratch.file('idle.onnx', graph));
  expect(await run(costly(7, 3))).toBe(7);
  expect(await rejectionOf(run(costly(7, FOR_EVER)))).toBe('TIMEOUT');
  // This waits for the thread, and so would never end.
  await pool.close();
});

it('serves the others meanwhile, also those in the same batch', async () => {
  const run = await start();
  // Quick jobs first, so that the next ones are sent to the worker together.
  for (let turn = 0; turn < 40; turn++) await run(costly(1, 1));
  const before = [1, 2, 3].map((size) => run(costly(size, 1)));
  const loop = rejectionOf(run(costly(1, FOR_EVER)));
  const after = [4, 5, 6].map((size) => run(costly(size, 1)));
  expect(await Promise.all([...before, ...after])).toEqual([1, 2, 3, 4, 5, 6]);
  expect(pool.ready).toBe(true);
  await pool.close();
  expect(await loop).toBe('ENCLAVE_UNAVAILABLE');
});

it.each([
  ['one tensor', 17 * MIB],
  ['its tensors together', 9 * MIB],
  ['a size that overflows', 2 ** 52],
])('refuses a run where %s would not fit, and loses no memory by it', async (_, size) => {
  const run = await start();
  for (let turn = 0; turn < 3; turn++) {
    await expect(run(costly(size, 2))).rejects.toMatchObject({
      code: 'TOO_LARGE',
      message: expect.stringContaining('16 MiB'),
    });
    expect(await run(costly(3 * MIB, 2))).toBe(3 * MIB);
  }
});

it('runs requests one after another where they do not fit together', async () => {
  const run = await start({ workers: 3 });
  expect(await Promise.all(Array.from({ length: 6 }, () => run(costly(3 * MIB, 20))))).toEqual(
    Array(6).fill(3 * MIB),
  );
});

it('does not blame a request for the memory that a long one holds', async () => {
  const run = await start({ workers: 2 });
  rejectionOf(run(costly(3 * MIB, FOR_EVER)));
  await until(async () => (await rejectionOf(run(costly(3 * MIB, 2)))) === 'OVERLOADED');
});

it('refuses 20,000 empty rows', async () => {
  const run = await start({}, SPAM_MODEL);
  const inputs = ['input_ids', 'attention_mask'].map((name) => ({
    name,
    datatype: 'INT64',
    shape: [20_000, 0],
    data: [],
  }));
  expect(await rejectionOf(run({ inputs }))).toBe('TOO_LARGE');
});

it('lends a large tokenizer to its workers, with its answers and its errors', async () => {
  const folder = writeTagger(scratch.folder(), ['O', 'B-PET'], (word) =>
    word === 'cat' ? 'B-PET' : 'O',
  );
  const vocab = { ...TOKENIZER.model.vocab, ['x'.repeat(1 << 20)]: 11 };
  writeFiles(folder, { 'tokenizer.json': { ...TOKENIZER, model: { ...TOKENIZER.model, vocab } } });
  const run = await start({ workers: 2 }, folder);
  const starts = await Promise.all(
    [0, 1, 2, 3].map(
      async (gap) => JSON.parse(await run(textRequest([`${' '.repeat(gap)}cat`])))[0].start,
    ),
  );
  expect(starts).toEqual([0, 1, 2, 3]);
  expect(await rejectionOf(run(textRequest([' '.repeat(200_000)])))).toBe('TOO_LARGE');
});
