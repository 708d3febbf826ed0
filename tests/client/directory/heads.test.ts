// The operator keeps a second directory, without a revocation, for one reader.
import { cpSync } from 'node:fs';
import { afterAll, beforeEach, expect, it } from 'vitest';
import { auditLog, createClient, verifyBundle } from '../../../client/index.js';
import { Ledger } from '../../../host/log/ledger.js';
import { serializeBundle } from '../../../protocol/bundle.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { canonicalJson } from '../../../protocol/json.js';
import { logRoot } from '../../../protocol/kt/log-tree.js';
import { relayApi } from '../../../protocol/remote/relay-api.js';
import { directoryHeadStatement } from '../../../protocol/tlog/directory-head.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { demanding, serializeTrust } from '../../../verifier/trust.js';
import { readWitnesses } from '../../../verifier/witness-policies.js';
import { airlockJson } from '../../support/cli.js';
import { operatorOf } from '../../support/directory.js';
import { rejectionOf } from '../../support/errors.js';
import { forwarder } from '../../support/forwarder.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testRelay } from '../../support/stack.js';
import { policyText, testWitness } from '../../support/witness.js';

const scratch = useScratch();
const [folder, copy] = [scratch.folder(), scratch.folder()];
const [enclave, witness] = await Promise.all([testEnclave(), testWitness('ann')]);
const POLICY = policyText([witness]);

// One answer, from before there were witnesses.
const early = await testRelay(folder, enclave);
await early.firstAttempt;
const trust = early.clientTrust;
const { bundle: old } = await createClient({ url: early.url, trust }).classify('hello');
await operatorOf(early).put('label', 'value');
await early.close();
cpSync(folder, copy, { recursive: true });

const relay = await testRelay(folder, enclave, {
  witnesses: parseWitnessPolicy(POLICY),
  witnessIntervalMs: 15,
});
await relay.firstAttempt;
const second = await testRelay(copy, enclave, { enclaves: [] });
const strict = demanding(trust, [readWitnesses(POLICY)]);
const front = await forwarder(relay.url);
beforeEach(() => Object.assign(front, { target: relay.url, paths: [], edit: () => undefined }));
afterAll(async () => {
  front.close();
  await Promise.all([relay.close(), second.close()]);
  await Promise.all([enclave.close(0), witness.close()]);
});

const classify = (url, trust) => createClient({ url, trust }).classify('hello');
const splitDirectory = (path) => (path.startsWith('/directory/') ? second.url : relay.url);
const rowOf = ({ checks }) => checks.find(({ id }) => id === 'directory');

async function loggedHeads() {
  const heads = [];
  await auditLog(relay.url, trust, {
    onEntries: (entries) =>
      void heads.push(...entries.flatMap(({ fact }) => fact.directoryHead ?? [])),
  });
  return heads;
}

it('logs each new head once, and an audit finds them in the directory', async () => {
  const [operator, heads] = [operatorOf(relay), []];
  for (const value of ['one', 'two', 'three']) {
    const { view } = (await operator.put('label', value)).state;
    heads.push({ size: view.size, root: toHex(logRoot(view)) });
    await fetch(`${relay.url}/tlog/directory/${view.size}`);
  }
  expect((await loggedHeads()).slice(1)).toEqual(heads);
  expect((await fetch(`${relay.url}/tlog/directory/99`)).status).toBe(400);
  expect(rowOf(await auditLog(relay.url, strict)).status).toBe('passed');
  expect(rowOf(await auditLog(relayApi(relay.url, fetch), trust)).status).toBe('not-checked');
  expect(rowOf(await auditLog(second.url, trust))).toBeUndefined();
});

it("needs the head's entry and its path in a bundle", async () => {
  const { bundle } = await classify(relay.url, strict);
  const [head] = bundle.witnessed.heads;
  const codeWith = async (heads, demand = strict) =>
    (
      await verifyBundle(
        serializeBundle({ ...bundle, witnessed: { ...bundle.witnessed, heads } }),
        demand,
      )
    ).code;
  expect(await codeWith([head])).toBe(null);
  expect(await codeWith(undefined, trust)).toBe(null);
  expect(await codeWith(undefined)).toBe('QUORUM_NOT_MET');
  expect(await codeWith([{ ...head, entry: utf8('{}') }])).toBe('NOT_IN_LOG');
  const decision = {
    entry: canonicalJson(bundle.envelope),
    proof: bundle.witnessed.paths.envelope,
  };
  expect(await codeWith([decision])).toBe('ENTRY_MALFORMED');
  const stale = { ...bundle, directory: old.directory };
  expect((await verifyBundle(stale, strict)).code).toBe('QUORUM_NOT_MET');
});

it('has the head of an older bundle logged when that is carried forward', async () => {
  const [file, out] = [scratch.file('old', serializeBundle(old)), scratch.file('new', '')];
  const flags = ['--trust', scratch.file('trust', serializeTrust(strict)), '--out', out];
  const forward = (url) => airlockJson(['log', 'forward', url, file, ...flags]);
  front.edit = (path) => path.startsWith('/tlog/directory/') && { status: 404 };
  const [without, renewed] = await Promise.all([forward(front.url), forward(relay.url)]);
  expect([without.code, renewed.code]).toEqual(['QUORUM_NOT_MET', null]);
});

it('sends nothing on the word of a second directory, and an audit finds one that is logged', async () => {
  // The second directory is shorter than the one in the log, then as long, then longer.
  front.target = splitDirectory;
  expect((await auditLog(front.url, trust)).code).toBe('KT_INCONSISTENT');
  const operator = operatorOf(second);
  for (let turn = 0; turn < 3; turn++) await operator.put('another label', 'value');
  expect((await classify(front.url, trust)).report.ok).toBe(true);
  front.paths = [];
  expect(await rejectionOf(classify(front.url, strict))).toBe('KT_INCONSISTENT');
  const get = [
    'keys',
    'get',
    front.url,
    'label',
    `--state=${scratch.folder()}/state`,
    '--trust',
    scratch.file('trust', serializeTrust(strict)),
  ];
  expect(await airlockJson(get)).toMatchObject({ status: 1, code: 'KT_INCONSISTENT' });
  expect(front.paths.join()).not.toContain('/infer');

  const ledger = new Ledger({ ...relay.data, clock: Date.now });
  const log = ({ view }) =>
    ledger.record(directoryHeadStatement({ size: view.size, root: logRoot(view) }));
  const sameSize = operator.state;
  await log((await operator.put('another label', 'value')).state);
  expect(rowOf(await auditLog(relay.url, trust)).code).toBe('KT_INCONSISTENT');
  await operatorOf(relay).put('label', 'four');
  // Two heads of one size need no directory to show.
  await log(sameSize);
  expect((await auditLog(relayApi(relay.url, fetch), trust)).message).toContain('two heads');
});
