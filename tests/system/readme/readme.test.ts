// The README's commands, in order and as they stand, in a fresh clone.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';
import { userEnv as env, keepRunning } from '../support/manual.js';

const scratch = useScratch();
const run = promisify(execFile);
const timeless = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z|\b[0-9a-f]{16,}\b/g, '…');

it('works, and shows what the demo really prints', async () => {
  const cwd = join(scratch.folder(), 'airlock');
  await run('git', ['clone', '--quiet', ROOT, cwd]);
  const readme = readFileSync(join(cwd, 'README.md'), 'utf8');
  const blocks = (kind) =>
    [...readme.matchAll(new RegExp(`^\`\`\`${kind}\\n(.*?)^\`\`\``, 'gms'))].map(
      ([, code]) => code,
    );
  const lines = blocks('sh').join('').replaceAll('\\\n', '').trim().split('\n');
  const [outputs, stops] = [[], []];
  try {
    // `npm test` is what CI has just run, from a clean install too.
    for (const line of lines.filter((one) => !one.startsWith('npm test'))) {
      if (line.includes('# keeps running')) stops.push(await keepRunning(line, { cwd, env }));
      else outputs.push((await run('sh', ['-c', line], { cwd, env })).stdout);
    }
    const client = await run(process.execPath, ['--input-type=module', '-e', blocks('js')[0]], {
      cwd,
      env,
    });
    expect(client.stdout).toBe('384\n');
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
  expect(outputs.length).toBeGreaterThan(4);
  expect(timeless(outputs[0])).toContain(timeless(blocks('text')[0]));
  expect(outputs.find((output) => output.startsWith('{'))).toContain('"embedding"');
});
