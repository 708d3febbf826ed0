// What readers of a witnessed log have stored must open whole. These files are never made again.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { joinState, splitState } from '../../cli/io/state-file.js';
import { parseState, USER_STATE } from '../../client/directory/state-file.js';
import { parseLogState, serializeLogState } from '../../client/log/state.js';
import { parseBundle, serializeBundle } from '../../protocol/bundle.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { parseTrust } from '../../verifier/trust.js';
import { ROOT } from '../support/data.js';
import { codeOf } from '../support/errors.js';
import { stored, storedTrust } from '../support/stored.js';

const sample = (name) => readFileSync(join(ROOT, 'vectors/stored-witnessed', name), 'utf8');
const trust = parseTrust(sample('trust.json'));

it('verifies the cosigned bundle, today and in 50 years', async () => {
  for (const now of [Date.now(), Date.UTC(2077, 0)]) {
    const { facts } = await verifyBundle(sample('bundle-v2.json'), trust, { now });
    expect(facts.cosigners).toMatchObject([{ verified: true }, { verified: true }]);
  }
  expect(serializeBundle(parseBundle(sample('bundle-v2.json')))).toBe(sample('bundle-v2.json'));
});

it('finds the other bundle under one checkpoint, and not cosigned', async () => {
  const { ok, warnings } = await verifyBundle(sample('bundle-v1.json'), {
    ...trust,
    witnesses: undefined,
  });
  expect([ok, warnings.join()]).toEqual([true, expect.not.stringContaining('forks')]);
  expect((await verifyBundle(sample('bundle-v1.json'), trust)).code).toBe('QUORUM_NOT_MET');
});

it('warns of a bundle from before, whose receipts nothing ties', async () => {
  const { ok, warnings } = await verifyBundle(
    readFileSync(stored('bundle-tdx.json')),
    storedTrust(),
  );
  expect([ok, warnings.join()]).toEqual([true, expect.stringContaining('different forks')]);
});

it("opens a client's state and a monitor's, and loses nothing of either", () => {
  const parts = splitState(sample('client-state.json'), 'state');
  expect(parseState(USER_STATE, trust.directory, parts.directory).labels).toBeDefined();
  expect(parseLogState(parts.log, trust).checkpoint.size).toBe(16n);
  expect(joinState(parts)).toBe(sample('client-state.json'));
  expect(serializeLogState(parseLogState(sample('monitor.json'), trust))).toBe(
    sample('monitor.json'),
  );
});

it('refuses a state that is too new, has lost a part, or is some other file', () => {
  const json = JSON.parse(sample('client-state.json'));
  for (const other of [
    { ...json, version: 2 },
    { ...json, log: undefined },
    JSON.parse(sample('trust.json')),
    [],
  ])
    expect(codeOf(() => splitState(JSON.stringify(other), 'state'))).toBe('STATE_INVALID');
  const altered = sample('monitor.json').replace('airlock\\n9\\n', 'airlock\\n8\\n');
  expect(codeOf(() => parseLogState(altered, trust))).toBe('STATE_INVALID');
});
