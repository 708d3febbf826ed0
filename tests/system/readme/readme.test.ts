// The README's commands, in order and as they stand, in a fresh clone.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const run = promisify(execFile);
// Without what npm has put there for this run, a new user's environment is left.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?:package|lifecycle|config_local_prefix)|^AIRLOCK_|^NODE_ENV/.test(name),
  ),
);
const timeless = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z|\b[0-9a-f]{16,}\b/g, '…');

/** Leaves it running in a process group of its own, and gives the function that stops it. */
async function keepRunning(line, cwd) {
  const child = spawn('sh', ['-c', line], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const ended = once(child, 'close');
  let output = '';
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => {
      output += text;
      if (output.includes('http://')) resolve();
    });
    ended.then(() => reject(new Error(`${line} ended: ${output}`)));
  });
  return () => process.kill(-child.pid, 'SIGINT') && ended;
}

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
      if (line.includes('# keeps running')) stops.push(await keepRunning(line, cwd));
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
