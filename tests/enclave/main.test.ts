import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/data.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const model = join(ROOT, 'models/spam-classifier');

it.each([
  ['a missing device', 'nitro', { model }, 'EVIDENCE_UNAVAILABLE', '/dev/nsm'],
  ['the simulator', 'simulated-nitro', { model }, 'UNSUPPORTED_PLATFORM', 'choose from nitro'],
  ['plaintext', 'nitro', { model, plaintext: true }, 'CONFIG_INVALID', '"plaintext"'],
  ['no platform', '', { model }, 'USAGE', 'PLATFORM'],
])('does not start with %s', (_, platform, settings, code, text) => {
  const args = [
    join(ROOT, 'dist/enclave/main.js'),
    platform,
    `unix:${join(scratch.folder(), 'link')}`,
    scratch.file('settings.json', JSON.stringify(settings)),
  ];
  const { status, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(status).toBe(2);
  expect(JSON.parse(stderr)).toMatchObject({
    event: 'start_failed',
    code,
    message: expect.stringContaining(text),
  });
});
