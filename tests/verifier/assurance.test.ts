import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { memoryReplayStore } from '../../protocol/air/policy.js';
import { assuranceOf } from '../../verifier/assurance.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { stored, storedTrust } from '../support/stored.js';

const verify = (name, options) =>
  verifyBundle(readFileSync(stored(`bundle-${name}.json`)), storedTrust(), options);

// No bundle here is from hardware, so the rule is tested on what an appraisal would give.
it.each([
  ['end-to-end', 'nitro', {}, [], true],
  ['end-to-end', 'tdx', {}, [], true],
  ['air-local', 'tdx', {}, [], false],
  ['air-local', 'tdx', {}, ['rtmr2'], true],
  ['air-local', 'confidential-space', {}, [], true],
  ['air-local', 'nitro', { simulated: true }, [], true],
  ['air-local', 'nitro', { debug: true }, [], true],
])('is %s on %s with %j, omitting %j, if freshness is %s', (level, platform, state, ...rest) => {
  const evidence = { simulated: false, debug: false, ...state };
  expect(assuranceOf({ attestation: { platform }, evidence }, ...rest)).toBe(level);
});

it('is never end-to-end on a simulator, and warns only where a replay would pass', async () => {
  const [plain, guarded] = [
    await verify('nitro'),
    await verify('nitro', { replayStore: memoryReplayStore() }),
  ];
  expect([plain.assurance, guarded.assurance]).toEqual(['air-local', 'air-local']);
  expect(plain.warnings.filter((each) => !guarded.warnings.includes(each))).toEqual([
    expect.stringContaining('a replay would pass'),
  ]);
});

it('warns of a pinned register that an older receipt leaves out', async () => {
  const { ok, warnings } = await verify('tdx');
  expect([ok, warnings.join()]).toEqual([true, expect.stringContaining('leaves out rtmr2')]);
});
