import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { openDataFolder } from '../../../host/data/folder.js';
import { toHex } from '../../../protocol/bytes.js';
import { decodeIdentity, enclaveId } from '../../../protocol/identity.js';
import { configurationToJson } from '../../../protocol/kt/index.js';
import { enclaveLabel, RELAY_KEYS_LABEL } from '../../../verifier/directory/labels.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { directoryUser, operatorOf } from '../../support/directory.js';
import { survivesKills } from '../../support/directory-crash.js';
import { rejectionOf } from '../../support/errors.js';
import { keysAndConfig } from '../../support/kt.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testRelay } from '../../support/stack.js';

const scratch = useScratch();
let enclave;
beforeAll(async () => {
  enclave = await testEnclave();
});
afterAll(() => enclave.close(0));

function folderWith(settings) {
  const folder = scratch.folder();
  writeFileSync(join(folder, 'directory.json'), JSON.stringify(settings));
  return folder;
}

async function relayAlone(folder = scratch.folder(), options = {}) {
  const relay = await testRelay(folder, enclave, { enclaves: [], ...options });
  onTestFinished(relay.close);
  return relay;
}

it("publishes its keys and each enclave's identity, once across restarts", async () => {
  const folder = scratch.folder();
  for (let start = 0; start < 2; start++) {
    const relay = await testRelay(folder, enclave);
    await relay.firstAttempt;
    const user = operatorOf(relay);
    const { logKeys, actaKeys } = JSON.parse(serializeTrust(relay.clientTrust));
    expect(JSON.parse(await user.text(RELAY_KEYS_LABEL))).toEqual({ logKeys, actaKeys });
    const attested = await (await fetch(`${relay.url}/attestation`)).json();
    const identity = new Uint8Array(Buffer.from(attested.identity, 'base64'));
    const found = await user.get(enclaveLabel(enclaveId(decodeIdentity(identity).signing_key)));
    expect([found.version, found.value, user.state.view.size]).toEqual([0, identity, 2]);
    await relay.close();
  }
});

it('puts its keys back when someone publishes over them', async () => {
  const operator = operatorOf(await relayAlone());
  const keys = await vi.waitFor(() => operator.text(RELAY_KEYS_LABEL), { timeout: 60_000 });
  await operator.put(RELAY_KEYS_LABEL, 'other keys');
  expect(await operator.text(RELAY_KEYS_LABEL)).toBe(keys);
});

it("takes updates only with the operator's token", async () => {
  const relay = await relayAlone();
  const { url, clientTrust } = relay;
  for (const token of [undefined, 'wrong']) {
    const stranger = directoryUser(url, clientTrust.directory, token);
    expect(await rejectionOf(stranger.put('alice', 'evil'))).toBe('UNAUTHORIZED');
    expect(await rejectionOf(stranger.get('alice'))).toBe('NOT_FOUND');
  }
  const operator = operatorOf(relay);
  expect((await operator.put('alice', 'zero', 0)).version).toBe(0);
  expect(await rejectionOf(operator.put('alice', 'again', 0))).toBe('KT_VERSION_TAKEN');
  expect(await directoryUser(url, clientTrust.directory).text('alice')).toBe('zero');
});

it('answers bad requests with their cause', async () => {
  const relay = await relayAlone();
  const post = async (path, body) => {
    const response = await fetch(`${relay.url}/directory/${path}`, { method: 'POST', body });
    return [response.status, (await response.json()).code];
  };
  const search = Uint8Array.of(0, 1, 97, 0);
  expect(await post('search', 'junk')).toEqual([400, 'BAD_REQUEST']);
  expect(await post('search?size=x', search)).toEqual([400, 'BAD_REQUEST']);
  expect(await post('search?size=18446744073709551615', search)).toEqual([400, 'BAD_REQUEST']);
  expect(await post('monitor', new Uint8Array(9000))).toEqual([413, 'TOO_LARGE']);
  expect(await post('auditor-head', new Uint8Array(18))).toEqual([400, 'BAD_REQUEST']);
  expect(await post('audit', Uint8Array.of(0, 0, 0, 0, 0, 0, 1, 0))).toEqual([
    409,
    'KT_INCONSISTENT',
  ]);
  const large = operatorOf(relay).put('alice', new Uint8Array((1 << 20) + 1));
  expect(await rejectionOf(large)).toBe('TOO_LARGE');
  const served = await (await fetch(`${relay.url}/directory/configuration`)).json();
  expect(served).toEqual(configurationToJson(relay.clientTrust.directory));
});

it('adds tree heads while idle, and at once for a reader after a long sleep', async () => {
  const time = { now: Date.now() };
  const clock = () => time.now;
  const settings = { suite: 'KT_128_SHA256_P256', maxBehind: 1000 };
  const user = operatorOf(await relayAlone(folderWith(settings), { clock }), clock);
  await user.put('alice', 'zero');
  time.now += 200;
  // An audit only reads, so the entry that it finds is the timer's.
  await vi.waitFor(async () => expect((await user.audit()).view.size).toBe(3), { timeout: 60_000 });
  time.now += 1e9;
  expect((await user.get('alice')).timestamp).toBe(time.now);
});

it('keeps the settings that it began with', async () => {
  const folder = folderWith({ maxBehind: 5000 });
  const open = async () => (await openDataFolder(folder)).store.close();
  await open();
  rmSync(join(folder, 'directory.json'));
  expect(await rejectionOf(open())).toBe('CONFIG_INVALID');
  writeFileSync(join(folder, 'directory.json'), '\uFEFF{ "maxBehind": 5000 }', 'utf16le');
  await open();
  const fresh = scratch.folder();
  await (await openDataFolder(fresh)).store.close();
  expect(JSON.parse(readFileSync(join(fresh, 'directory.json'))).maxBehind).toBe(300_000);
});

const key = toHex(keysAndConfig().config.signaturePublicKey);
it.each([
  [{ maxBehinds: 1 }, /unknown field "maxBehinds"/],
  [{ maximumLifetime: 5 }, /maximum lifetime/],
  [{ auditorPublicKey: '00' }, /signature key/],
  [{ auditorPublicKey: key, leafPublicKey: key }, /not both/],
  [{ auditorPublicKey: key, maxAuditorLag: 5 }, /at least half/],
  [{ maxAuditorLag: 1e9 }, /needs "auditorPublicKey"/],
  [
    { manager: 'http://127.0.0.1:1', configuration: configurationToJson(keysAndConfig().config) },
    /directory-leaf.key is missing/,
  ],
])('refuses the settings %j', async (settings, message) => {
  await expect(openDataFolder(folderWith(settings))).rejects.toThrow(message);
});

it('loses no confirmed update and no shown head to SIGKILL', () => survivesKills(scratch, 1));
