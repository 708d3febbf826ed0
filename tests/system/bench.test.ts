// That the benchmark runs and its own checks of the answers pass. Its figures are not looked at.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { dataPath, describeWithData, ROOT } from '../support/data.js';

describeWithData('the benchmark', () => {
  it('gives a figure for each row that has a target', async () => {
    const args = [join(ROOT, 'dist/scripts/bench/main.js'), '--json', '--scale=0.005'];
    const env = { ...process.env, AIRLOCK_TEST_DATA: dataPath() };
    const { results } = JSON.parse(
      (await promisify(execFile)(process.execPath, args, { env })).stdout,
    );
    const judged = results.filter(({ target }) => target);
    for (const { name, ratio, value } of judged) expect(ratio ?? value, name).toBeGreaterThan(0);
    expect(judged.map(({ part }) => part)).toEqual(
      expect.arrayContaining(['receipts', 'magika', 'spam', 'embeddings', 'append', 'witnesses']),
    );
  });
});
