// A log that two witnesses cosign, and a fork of it under the same keys, which they refuse.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeEach, expect, it } from 'vitest';
import { auditLog, createClient, createLogFollower, verifyBundle } from '../../client/index.js';
import { monitorLog } from '../../client/log/monitor.js';
import { logSource } from '../../client/log/source.js';
import { parseLogState, serializeLogState } from '../../client/log/state.js';
import { betterWitnessed } from '../../client/log/witnessed.js';
import { archiveSource } from '../../host/log/archive.js';
import { serializeBundle } from '../../protocol/bundle.js';
import { parseWitnessPolicy } from '../../protocol/tlog/policy.js';
import { demanding, serializeTrust } from '../../verifier/trust.js';
import { readWitnesses } from '../../verifier/witness-policies.js';
import { airlock, airlockJson } from '../support/cli.js';
import { rejectionOf } from '../support/errors.js';
import { forkedRelays } from '../support/forks.js';
import { forwarder } from '../support/forwarder.js';
import { post } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { policyText, testCosigner, testWitness } from '../support/witness.js';

const scratch = useScratch();
const witnesses = await Promise.all(['ann', 'bob'].map((name) => testWitness(name)));
const POLICY = policyText(witnesses);
const cosigning = { witnesses: parseWitnessPolicy(POLICY), witnessIntervalMs: 15 };
const forks = await forkedRelays(scratch, [cosigning, {}, { ...cosigning, logOrigin: 'second' }]);
const [honest, fork, renamed] = forks.relays.map(({ url }) => url);
const { trust } = forks;
const strict = demanding(trust, [readWitnesses(POLICY)]);
const front = await forwarder(honest);
beforeEach(() => Object.assign(front, { target: honest, paths: [], edit: () => undefined }));
afterAll(async () => {
  await forks.close(front.close());
  await Promise.all(witnesses.map((witness) => witness.close()));
});

const classify = (url, trust, options) =>
  createClient({ url, trust, ...options }).classify('hello');
const names = (cosigners) => cosigners.map(({ name, verified }) => [name, verified]).sort();
const both = (verified) => witnesses.map(({ key }) => [key.name, verified]);
const monitor = (url, trust, state, clock) =>
  monitorLog(logSource(url), trust, state, { clock, onFailure: (error) => Promise.reject(error) });
const treeFrom = (tree, rest) => (path) => (path.startsWith('/tlog/') ? tree : rest);

/** The honest log gets more entries than any fork, and they are cosigned. */
async function pullAhead() {
  await Promise.all(Array.from({ length: 8 }, () => post(honest)));
  await classify(honest, strict);
}

it('waits for the quorum, and gives a bundle that verifies under it offline', async () => {
  const { bundle } = await classify(honest, strict);
  const { facts } = await verifyBundle(serializeBundle(bundle), strict);
  expect(names(facts.cosigners)).toEqual(both(true));
});

it('asks nothing of the witnessed tree without the demand', async () => {
  const { bundle } = await classify(front.url, trust);
  expect([bundle.witnessed, front.paths.join()]).toEqual([
    undefined,
    expect.not.stringContaining('tlog'),
  ]);
});

it('accepts nothing from a fork, from one under another origin, or with the honest cosignatures', async () => {
  expect(await rejectionOf(classify(fork, strict))).toBe('QUORUM_NOT_MET');
  expect(await rejectionOf(classify(renamed, strict))).toBe('CHECKPOINT_INVALID');
  const { bundle } = await classify(honest, strict);
  const { witnessed } = JSON.parse(serializeBundle(bundle));
  const body = JSON.stringify({ ...witnessed, paths: Object.values(witnessed.paths) });
  front.target = fork;
  front.edit = (path) => path.startsWith('/tlog/proof') && { body };
  expect(await rejectionOf(classify(front.url, strict))).toBe('NOT_IN_LOG');
});

it('names the witness that is silent, and says so of a relay with no such tree', async () => {
  witnesses[1].faults.answer = () => [500, ''];
  const failure = await classify(honest, strict, { witnessWaitMs: 0 }).catch((error) => error);
  witnesses[1].faults.answer = undefined;
  expect(failure).toMatchObject({
    code: 'QUORUM_NOT_MET',
    message: expect.stringContaining('bob'),
  });
  front.edit = (path) => path.startsWith('/tlog/') && { status: 404 };
  expect(await rejectionOf(classify(front.url, strict))).toBe('QUORUM_NOT_MET');
  expect((await auditLog(front.url, trust)).ok).toBe(true);
  expect((await monitor(front.url, trust)).report.ok).toBe(true);
});

it("keeps a bundle's own cosignatures unless the relay has better ones", async () => {
  const { bundle } = await classify(honest, strict);
  const better = (url, trust, held) => betterWitnessed(logSource(url), trust, held);
  expect([await better(honest, trust, bundle), await better(honest, strict, bundle)]).toEqual([
    undefined,
    undefined,
  ]);
  expect(await better(fork, trust, (await classify(fork, trust)).bundle)).toBeUndefined();
});

it.each([
  ['monitor', async (...given) => (await monitor(...given)).report],
  ['audit', auditLog],
])('shows the cosigners in a %s, which rejects each kind of fork', async (_, check) => {
  await pullAhead();
  expect(names((await check(honest, strict)).cosigners)).toEqual(both(true));
  const lenient = await check(honest, trust);
  expect(names(lenient.cosigners)).toEqual(both(false));
  expect(lenient.checks.find(({ id }) => id === 'witnesses').status).toBe('not-checked');

  expect((await check(fork, strict)).code).toBe('QUORUM_NOT_MET');
  expect((await check(renamed, strict)).code).toBe('CHECKPOINT_INVALID');
  const stranger = demanding(trust, [readWitnesses(policyText([testCosigner('eve')]))]);
  expect((await check(honest, stranger)).code).toBe('QUORUM_NOT_MET');
  // The witnesses see one log, and the reader another, which is shorter and then longer.
  for (const [target, demanded] of [
    [treeFrom(honest, fork), strict],
    [treeFrom(renamed, honest), trust],
  ]) {
    front.target = target;
    expect(await check(front.url, demanded)).toMatchObject({ code: 'LOG_FORKED', cosigners: [] });
  }
});

it('does not let a quorum on an earlier checkpoint vouch for later entries', async () => {
  await classify(honest, strict);
  const body = await (await fetch(`${honest}/tlog/proof`)).text();
  await post(honest);
  front.edit = (path) => path.startsWith('/tlog/proof') && { body };
  expect((await auditLog(front.url, strict)).message).toMatch(/cosigned \d+ of the log's \d+/);
  expect(await rejectionOf(createLogFollower({ url: front.url, trust: strict }).update())).toBe(
    'QUORUM_NOT_MET',
  );
});

it('audits every entry that the quorum has cosigned, whatever checkpoint the relay shows', async () => {
  const body = await (await fetch(`${honest}/log/checkpoint`)).text();
  await classify(honest, strict);
  const { entries } = await (await fetch(`${honest}/log/checkpoint`)).json();
  const hiding = (consistency) => (path) =>
    ({
      '/log/checkpoint': { body },
      '/log/tallies': { body: '{"tallies":[]}' },
      '/log/consistency': consistency,
    })[path.split('?')[0]];
  front.edit = hiding();
  expect(await auditLog(front.url, strict)).toMatchObject({ ok: true, entries });
  front.edit = hiding({ status: 400 });
  expect((await auditLog(front.url, strict)).code).toBe('CHECKPOINT_STALE');
  front.edit = hiding({ body: Buffer.from(JSON.parse(body).receipt, 'base64') });
  expect((await auditLog(front.url, strict)).code).toBe('LOG_INCONSISTENT');
});

it('warns where the quorum on a live log is old', async () => {
  const stale = async (minutes) => {
    const clock = () => Date.now() + minutes * 60_000;
    const { report } = await monitor(honest, strict, undefined, clock);
    const reports = [report, await auditLog(honest, strict, { clock })];
    return reports.map(({ warnings }) => warnings.some((text) => text.startsWith('No quorum')));
  };
  expect([await stale(0), await stale(11)]).toEqual([
    [false, false],
    [true, true],
  ]);
});

it('exports a growing log as far as it is cosigned, so that the archive meets the demand', async () => {
  front.edit = async (path) => {
    if (path === '/log/checkpoint') await classify(honest, strict);
    if (path.startsWith('/tlog/proof')) await post(honest);
  };
  const [out, file] = [scratch.folder(), scratch.file('trust', serializeTrust(trust))];
  await airlock(['log', 'export', front.url, '--trust', file, '--out', out]);
  expect(await auditLog(archiveSource(out), strict)).toMatchObject({ ok: true });
});

it('holds the cosigned tree to what a monitor has saved of it', async () => {
  const first = await monitor(honest, strict);
  const saved = parseLogState(serializeLogState(first.state), trust);
  await pullAhead();
  const { state } = await monitor(honest, strict, saved);
  expect(state.cosigned.size).toBeGreaterThan(saved.cosigned.size);
  // A damaged note of what was compared costs a second reading, and accuses nobody.
  const tree = { ...saved.compared.tree, peaks: saved.compared.mmr.peaks };
  const damaged = { ...saved, compared: { ...saved.compared, tree } };
  expect((await monitor(honest, strict, damaged)).report.ok).toBe(true);

  const elsewhere = (await monitor(renamed, trust)).state;
  const mixed = { checkpoint: state.checkpoint, cosigned: elsewhere.cosigned };
  expect((await monitor(honest, trust, mixed)).report.code).toBe('LOG_FORKED');
  expect((await auditLog(honest, trust, { state: serializeLogState(mixed) })).code).toBe(
    'LOG_FORKED',
  );
  front.edit = (path) => path.startsWith('/tlog/') && { status: 404 };
  expect(await rejectionOf(monitor(front.url, trust, state))).toBe('REQUEST_REFUSED');
});

it('adds cosignatures to a stored bundle, and keeps log and directory in one state file', async () => {
  const folder = scratch.folder();
  const [state, old, renewed] = ['state', 'old', 'renewed'].map((name) => join(folder, name));
  const files = [forks.relays[0].clientTrust, trust].map((one) =>
    scratch.file('trust', serializeTrust(one)),
  );
  const run = (...args) => airlockJson([...args, '--trust', files[1]]);
  const demand = ['--witnesses', scratch.file('policy', POLICY)];
  const infer = ['infer', honest, '--text', 'hi', '--state', state];
  await airlockJson([...infer, '--bundle', old, '--trust', files[0]]);
  const saved = readFileSync(state, 'utf8');
  expect(Object.keys(JSON.parse(saved))).toEqual(['format', 'version', 'directory', 'log']);

  const [unwitnessed, forked] = await Promise.all([
    run('verify', old, ...demand),
    run(...infer.with(1, fork)),
    run('log', 'forward', honest, old, '--out', renewed),
  ]);
  expect(unwitnessed).toMatchObject({ status: 1, code: 'QUORUM_NOT_MET' });
  expect([forked.status, forked.code, readFileSync(state, 'utf8')]).toEqual([
    1,
    'LOG_ROLLED_BACK',
    saved,
  ]);
  expect(existsSync(/are in (\S+)$/.exec(forked.message)[1])).toBe(true);
  const [verified, monitored] = await Promise.all([
    run('verify', renewed, ...demand),
    run('monitor', honest, '--state', state, ...demand),
  ]);
  expect([verified.facts.cosigners, monitored.cosigners].map(names)).toEqual([
    both(true),
    both(true),
  ]);
  const { directory, log } = JSON.parse(readFileSync(state, 'utf8'));
  expect([directory, log.cosigned]).toEqual([JSON.parse(saved).directory, expect.any(String)]);
});
