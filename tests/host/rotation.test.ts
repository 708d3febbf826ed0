// docs/rotation.md, with the commands themselves.
import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import {
  auditLog,
  createClient,
  createLogFollower,
  parseTrust,
  serializeBundle,
  verifyBundle,
} from '../../client/index.js';
import { backUp } from '../../host/backup/backup.js';
import { restore } from '../../host/backup/restore.js';
import { openDataFolder } from '../../host/data/folder.js';
import { activateKey, announceKey } from '../../host/data/log-keys.js';
import { operatorCheck, rotateToken } from '../../host/data/token.js';
import { parseVkey } from '../../protocol/tlog/keys.js';
import { parseWitnessPolicy } from '../../protocol/tlog/policy.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock } from '../support/cli.js';
import { post, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../support/stack.js';
import { policyText, testWitness } from '../support/witness.js';

const [scratch, keep] = [useScratch(), useClosing()];
const hardware = testHardware();
const idle = await testEnclave({ hardware });
afterAll(() => idle.close(0));

const quiet = () => {};
const strictly = { allowOpen: [] };
const verdictOn = async (bundle, trust) =>
  (await verifyBundle(serializeBundle(bundle), trust)).code;
const rotate = (folder) => announceKey(folder).then(() => activateKey(folder));

async function start(folder, enclave, options) {
  const relay = await keep(testRelay(folder, enclave, { witnessIntervalMs: 15, ...options }));
  await relay.firstAttempt;
  return relay;
}

it('keeps old proofs, states and witnesses working, and then lets the old key be dropped', async () => {
  const [folder, enclave] = [scratch.folder(), await keep(testEnclave({ hardware }))];
  const known = [];
  const witness = await keep(testWitness('one', { logKeys: known }));
  const policy = (vkey) => parseWitnessPolicy(policyText([witness], 'all', vkey));
  let relay = await start(folder, enclave, { witnesses: policy() });
  known.push(relay.checkpointKey);
  const [{ url, address: listen }, before] = [relay, relay.clientTrust];
  const restart = async (vkey) => {
    await relay.close();
    relay = await start(folder, enclave, { witnesses: policy(vkey), listen });
  };
  writeFileSync(join(folder, 'trust.json'), serializeTrust(before));
  const config = `--config=${scratch.file('relay.json', JSON.stringify({ data: folder, port: 1 }))}`;

  // As after a kill between its two writes: the command goes on with the key that is there.
  await announceKey(folder);
  const next = readFileSync(join(folder, 'log.next.key'), 'utf8');
  expect(await airlock(['log', 'rotate', config])).toMatchObject({ status: 0 });
  expect(readFileSync(join(folder, 'log.next.key'), 'utf8')).toBe(next);
  const published = parseTrust(readFileSync(join(folder, 'trust.json'), 'utf8'));
  const both = { ...published, witnesses: [policy()] };
  expect(both.logKeys).toHaveLength(2);
  // A restart neither activates the key nor forgets it.
  await restart();
  expect(parseTrust(serializeTrust(relay.clientTrust))).toEqual(published);
  await createClient({ url, trust: before }).classify('hello');
  const log = createLogFollower({ url, trust: both });
  const client = createClient({ url, trust: both, log });
  const { bundle: old } = await client.classify('hello');
  const state = log.state();

  expect(await airlock(['log', 'rotate', config, '--activate'])).toMatchObject({ status: 0 });
  await restart();
  const { bundle: recent } = await client.classify('hello');
  const onlyNew = { ...both, logKeys: both.logKeys.slice(1) };
  await createLogFollower({ url, trust: both, state }).update();
  const [saved, out] = [
    scratch.file('old.json', serializeBundle(old)),
    join(scratch.folder(), 'new'),
  ];
  const trustFile = `--trust=${scratch.file('both.json', serializeTrust(both))}`;
  const forwarded = await airlock(['log', 'forward', url, saved, trustFile, `--out=${out}`]);
  expect(forwarded).toMatchObject({ status: 0 });
  expect(await Promise.all([verdictOn(old, both), verdictOn(recent, onlyNew)])).toEqual([
    null,
    null,
  ]);
  expect(await verifyBundle(readFileSync(out, 'utf8'), onlyNew)).toMatchObject({ ok: true });
  expect(await verdictOn(old, onlyNew)).not.toBeNull();
  expect(await verdictOn(recent, before)).not.toBeNull();
  // What keeps a client of the first release from using its old inclusion receipt.
  expect(recent.evidence).not.toEqual(old.evidence);

  const vkey = (await airlock(['log', 'vkey', config, '--newest'])).stdout.trim();
  known.splice(0, 1, parseVkey(vkey, 'log'));
  await restart(vkey);
  await client.classify('hello');
  await createClient({ url, trust: { ...onlyNew, witnesses: [policy(vkey)] } }).classify('hello');
  for (const trust of [both, onlyNew])
    expect(await auditLog(url, trust, strictly)).toMatchObject({ ok: true });
  expect([...witness.seen.keys()]).toEqual([known[0].name]);
});

it('rotates twice from a P-256 key, and restores a backup from each stage', async () => {
  const [folder, enclave] = [scratch.folder(), await keep(testEnclave({ hardware }))];
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  writeFileSync(join(folder, 'log.key'), privateKey.export({ format: 'pem', type: 'pkcs8' }));
  const backups = [];
  let trust;
  for (let stage = 0; stage < 3; stage++) {
    const relay = await start(folder, enclave);
    trust = relay.clientTrust;
    await createClient({ url: relay.url, trust }).classify('hello');
    // The last has a key that is activated, and has not signed yet.
    if (stage === 2) await rotate(folder);
    backups.push(scratch.folder());
    await backUp({ data: folder }, backups[stage], quiet);
    await relay.close();
    if (stage < 2) await rotate(folder);
  }
  expect(trust.logKeys.map(({ algorithm }) => algorithm)).toEqual(['ES256', 'EdDSA', 'EdDSA']);
  for (const backup of backups) {
    const data = scratch.folder();
    await restore(backup, { data }, quiet);
    const { url, clientTrust } = await start(data, idle, { enclaves: [] });
    expect(await auditLog(url, clientTrust)).toMatchObject({ ok: true });
  }
});

it("starts no relay that lacks the log's new key, or has made its own", async () => {
  const [folder, other] = [scratch.folder(), scratch.folder()];
  await (await openDataFolder(folder)).store.close();
  cpSync(folder, other, { recursive: true });
  await expect(activateKey(folder)).rejects.toThrow('no key is waiting');
  const path = await rotate(folder);
  await (await openDataFolder(folder)).store.close();
  // A copy of the key that has taken over is no next key.
  copyFileSync(path, join(folder, 'log.next.key'));
  await expect(activateKey(folder)).rejects.toThrow('no key is waiting');
  rmSync(path);
  await expect(openDataFolder(folder)).rejects.toThrow('log.2.key is missing');
  copyFileSync(await rotate(other), path);
  await expect(openDataFolder(folder)).rejects.toThrow('log.2.key is another');
});

it('has a running relay take a new token at once, and the old one only for its grace', async () => {
  const folder = scratch.folder();
  const { url } = await start(folder, idle, { enclaves: [] });
  const path = join(folder, 'admin.token');
  const read = () => readFileSync(path, 'utf8').trim();
  const statuses = (...tokens) =>
    Promise.all(
      tokens.map(async (token) => {
        const headers = { Authorization: `Bearer ${token}` };
        const listed = await fetch(`${url}/enclaves`, { headers });
        const reported = await post(url, '{}', '/acta/decisions', headers);
        return `${listed.status} ${reported.status}`;
      }),
    );
  const [TAKEN, REFUSED] = ['200 400', '401 401'];
  const first = read();
  const ended = await airlock(['token', 'rotate', `--data=${folder}`, '--grace=3600']);
  const second = read();
  expect([ended.status, ended.stdout.includes(second)]).toEqual([0, false]);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await statuses(first, second)).toEqual([TAKEN, TAKEN]);
  expect(await operatorCheck(folder, () => Date.now() + 3_600_000)(first)).toBe(false);

  await rotateToken(folder);
  const third = read();
  expect(await statuses(first, second, third)).toEqual([REFUSED, REFUSED, TAKEN]);
  writeFileSync(path, 'short');
  expect(await statuses('short', third)).toEqual([REFUSED, REFUSED]);
});
