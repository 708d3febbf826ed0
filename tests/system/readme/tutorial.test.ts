// The tutorial's commands, in order and as they stand, in an empty folder.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, it } from 'vitest';
import { MAIN } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';
import { keepRunning, userEnv } from '../support/manual.js';

const scratch = useScratch();

/** Stands in for `npm link`, which would change this machine. */
function linkedEnv() {
  const bin = scratch.folder();
  const script = `#!/bin/sh\nexec '${process.execPath}' '${MAIN}' "$@"\n`;
  writeFileSync(join(bin, 'airlock'), script, { mode: 0o755 });
  return { ...userEnv, PATH: bin + delimiter + userEnv.PATH };
}

/** In the output that the page shows, `...` stands for anything. */
function shown(text) {
  const parts = text.trim().split(/\s*\.\.\.\s*/);
  return new RegExp(parts.map((part) => part.replace(/[^\w\s]/g, '\\$&')).join('.*'), 's');
}

it('leads from a model to a verdict, with the exit codes and the output that it shows', async () => {
  const page = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');
  const place = { cwd: scratch.folder(), env: linkedEnv() };
  const [outputs, stops] = [[], []];
  try {
    for (const [, kind, block] of page.matchAll(/^```(\w*)\n(.*?)\n```/gms)) {
      if (kind === 'text') {
        expect(outputs.at(-1)).toMatch(shown(block));
        continue;
      }
      let output = '';
      for (const line of block.split('\n')) {
        if (line.endsWith('# keeps running')) {
          stops.push(await keepRunning(line, place));
          continue;
        }
        const { status, stdout, stderr } = spawnSync('sh', ['-c', line], place);
        expect(status, `${line}\n${stderr}`).toBe(Number(/# exits (\d)$/.exec(line)?.[1] ?? 0));
        output += `${stdout}${stderr}`;
      }
      outputs.push(output);
    }
  } finally {
    for (const stop of stops) await stop();
  }
  const [measured, pinned] = outputs
    .find((output) => output.includes('"models"'))
    .match(/\b[0-9a-f]{64}\b/g);
  expect(pinned).toBe(measured);
  // Exit code 2 has other causes than the policy.
  expect(outputs.join('')).toContain('"decision":"deny"');
});
