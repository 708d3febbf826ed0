import { expect, it } from 'vitest';
import { describeWithData } from '../../support/data.js';
import { expectOutcome, modelCases } from '../../support/model-cases.js';
import { serveModel } from '../../support/models.js';

describeWithData('the reference cases', () => {
  const cases = modelCases();

  it('are there', () => expect(cases.length).toBeGreaterThanOrEqual(29));

  it.each(cases)('$name gives its $outcome', (one) =>
    expectOutcome(one, async () => {
      const [flag, pooling] = one.flags;
      expect(flag ?? '--pooling').toBe('--pooling');
      const run = await serveModel(one.model, undefined, { pooling });
      const answers = [];
      for (const { path, body } of one.calls) answers.push(JSON.parse(await run(body, path)));
      return answers;
    }),
  );
});
