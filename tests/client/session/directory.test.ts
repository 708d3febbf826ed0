import { cpSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { pinReleases, revocationWarnings } from '../../../client/directory/log-audit.js';
import { parseState, USER_STATE } from '../../../client/directory/state-file.js';
import { createClient } from '../../../client/session/client.js';
import { serializeBundle } from '../../../protocol/bundle.js';
import { ed25519Signer } from '../../../protocol/crypto/index.js';
import { toJwk } from '../../../protocol/crypto/jwk.js';
import { decodeIdentity, enclaveId } from '../../../protocol/identity.js';
import * as kt from '../../../protocol/kt/index.js';
import { labelState } from '../../../protocol/kt/user/state.js';
import { signReleases } from '../../../protocol/releases.js';
import { verifyBundle } from '../../../verifier/bundle.js';
import { enclaveLabel, RELEASES_LABEL } from '../../../verifier/directory/labels.js';
import { parseTrust, serializeTrust } from '../../../verifier/trust.js';
import { operatorOf } from '../../support/directory.js';
import { codeOf, rejectionOf } from '../../support/errors.js';
import { filled, flipped } from '../../support/receipts.js';
import { followingReleases, releaseOf, twoBuilds } from '../../support/releases.js';
import { useScratch } from '../../support/scratch.js';
import { testRelay } from '../../support/stack.js';

const scratch = useScratch();
const signer = ed25519Signer(filled(32, 7));
const RECHECK_MS = 10_000;

let old;
let next;
beforeEach(async () => {
  [old, next] = await twoBuilds();
});
afterEach(() => Promise.all([old.close(0), next.close(0)]));

/** A relay that admits both builds by their measurements, so that only the client is choosy. */
async function site(enclaves, { folder = scratch.folder(), ...options } = {}) {
  const { nitro } = old.trust.platforms;
  const measurements = [old, next].flatMap(({ trust }) => trust.platforms.nitro.measurements);
  const relay = await testRelay(folder, old, {
    trust: { ...old.trust, platforms: { nitro: { ...nitro, measurements } } },
    enclaves: enclaves.map(({ address }) => address),
    ...options,
  });
  let closing;
  const close = () => {
    closing ??= relay.close();
    return closing;
  };
  onTestFinished(close);
  await relay.firstAttempt.catch(() => {});
  const { logKeys, actaKeys, directory } = relay.clientTrust;
  const trust = { ...followingReleases(old, toJwk(signer)), logKeys, actaKeys, directory };
  const operator = operatorOf(relay);
  const time = { skipped: 0 };
  const posts = [];
  let version = 0;
  return {
    ...relay,
    close,
    trust,
    operator,
    time,
    /** How many requests clients have sent to an enclave. */
    sent: () => posts.filter((url) => url.endsWith('/infer')).length,
    publish: (...releases) =>
      operator.put(RELEASES_LABEL, signReleases(directory, version++, releases, signer)),
    client: (more) =>
      createClient({
        url: relay.url,
        trust,
        clock: () => Date.now() + time.skipped,
        fetch: (url, init) => fetch(posts[posts.push(url) - 1], init),
        ...more,
      }),
  };
}

const idOf = ({ identity }) => enclaveId(decodeIdentity(identity).signing_key);
const detail = (report) => report.checks.find(({ id }) => id === 'revocation').detail;

it('moves a running client to a new release once the old one is revoked', async () => {
  const { publish, client, time, url, trust } = await site([old, next], {
    trust: followingReleases(old, toJwk(signer)),
  });
  const running = client();
  expect(await rejectionOf(running.classify('hello'))).toBe('NOT_IN_DIRECTORY');
  await publish(releaseOf('1.0', old));
  const first = await vi.waitFor(() => running.classify('hello'), { timeout: 60_000 });
  expect(detail(first.report)).toContain('its release 1.0 were not revoked as of 2');

  await publish(releaseOf('1.0', old, { revoked: true }), releaseOf('2.0', next));
  time.skipped += RECHECK_MS;
  await vi.waitFor(() => running.classify('hello'), { timeout: 60_000 });
  // The relay still has both enclaves, and offers the revoked one to nobody.
  for (const each of [running, client(), client()]) {
    expect(detail((await each.classify('hello')).report)).toContain('release 2.0');
  }
  expect((await verifyBundle(serializeBundle(first.bundle), trust)).code).toBe(null);
  expect(await rejectionOf(auditLog(url, trust))).toBe('TRUST_INVALID');
  const { code, warnings } = await auditLog(url, await pinReleases(url, trust));
  expect([code, warnings.filter((warning) => warning.includes('revoked'))]).toEqual([
    null,
    ['The log holds an enclave of the revoked release 1.0.'],
  ]);
});

it('sends nothing to an enclave that is revoked, unreleased or listed by a forger', async () => {
  const { publish, client, operator, trust, sent } = await site([old]);
  const verdict = () => rejectionOf(client().classify('secret'));
  await publish(releaseOf('2.0', next));
  expect(await verdict()).toBe('MEASUREMENT_NOT_TRUSTED');
  await publish(releaseOf('2.0', next), releaseOf('mixed', old, { models: ['ab'.repeat(32)] }));
  expect(await verdict()).toBe('NOT_IN_DIRECTORY');
  const { value: good } = await publish(releaseOf('1.0', old));
  await publish(releaseOf('1.0', old, { revoked: true }));
  expect(await verdict()).toBe('RELEASE_REVOKED');

  const list = [releaseOf('1.0', old)];
  const forgeries = [
    good,
    signReleases(trust.directory, 5, list, ed25519Signer(filled(32, 8))),
    signReleases({ ...trust.directory, maxAhead: 1 }, 6, list, signer),
    'junk',
  ];
  for (const forgery of forgeries) {
    await operator.put(RELEASES_LABEL, forgery);
    expect(await verdict()).toBe('RELEASES_INVALID');
  }
  expect(sent()).toBe(0);
});

it("fails the audit of an enclave with one release's code and another's model", async () => {
  const { publish, url, trust } = await site([old]);
  await publish(releaseOf('2.0', next), releaseOf('mixed', old, { models: ['ab'.repeat(32)] }));
  expect((await auditLog(url, await pinReleases(url, trust))).code).toBe('NOT_IN_DIRECTORY');
});

it('refuses a revoked enclave for good, under pinned measurements too', async () => {
  const { client, clientTrust: trust, operator, time, sent } = await site([old]);
  const running = client({ trust });
  const { bundle } = await running.classify('hello');
  await operator.put(enclaveLabel(idOf(bundle)), 'revoked');
  time.skipped += RECHECK_MS;
  expect(await rejectionOf(running.classify('secret'))).toBe('ENCLAVE_REVOKED');
  await operator.put(enclaveLabel(idOf(bundle)), bundle.identity);
  expect(await rejectionOf(client({ trust }).classify('secret'))).toBe('ENCLAVE_REVOKED');
  expect(sent()).toBe(1);
});

it('asks the directory again as soon as its clock steps back', async () => {
  const { client, clientTrust: trust, operator, time, sent } = await site([old]);
  const running = client({ trust });
  const { bundle } = await running.classify('hello');
  await operator.put(enclaveLabel(idOf(bundle)), 'revoked');
  time.skipped -= 45_000;
  expect(await rejectionOf(running.classify('secret'))).toBe('ENCLAVE_REVOKED');
  expect(sent()).toBe(1);
});

it('tells an auditor which enclaves are revoked, and when it cannot tell', async () => {
  const { client, clientTrust: trust, operator, url, close } = await site([old]);
  const id = idOf((await client({ trust }).classify('hello')).bundle);
  const stranger = 'ab'.repeat(32);
  expect(await revocationWarnings(url, trust, [id])).toEqual([]);
  await operator.put(enclaveLabel(id), 'revoked');
  expect(await revocationWarnings(url, trust, [stranger, id])).toEqual([
    `The directory does not list the enclave ${stranger}.`,
    `The log holds the revoked enclave ${id}.`,
  ]);
  await close();
  expect(await revocationWarnings(url, trust, [id, stranger])).toEqual([
    expect.stringMatching(/^Revocations of enclaves were not checked: no answer/),
  ]);
  expect(await revocationWarnings(url, { ...trust, directory: undefined }, [id])).toEqual([]);
});

it('warns of each directory proof in a bundle that the trust file leaves unchecked', async () => {
  const { publish, client, trust, clientTrust } = await site([old]);
  await publish(releaseOf('1.0', old));
  const { bundle } = await client().classify('hello');
  const unchecked = async (given) =>
    (await verifyBundle(bundle, given)).warnings.filter((each) => each.includes('not checked'));
  expect(await unchecked(trust)).toEqual([]);
  expect(await unchecked(clientTrust)).toEqual([expect.stringContaining('no release key')]);
  expect(await unchecked({ ...clientTrust, directory: undefined })).toEqual([
    expect.stringContaining('no directory'),
  ]);
});

it('admits by the last signed list when it starts on a forged one', async () => {
  const options = { folder: scratch.folder(), trust: followingReleases(old, toJwk(signer)) };
  const first = await site([], options);
  await first.publish(releaseOf('1.0', old));
  for (const junk of ['junk', 'more junk']) await first.operator.put(RELEASES_LABEL, junk);
  await first.close();
  const { url } = await site([old], options);
  expect((await fetch(`${url}/attestation`)).status).toBe(200);
});

it('is not harmed by a caller who wipes all that it is given', async () => {
  const { publish, client, trust } = await site([old]);
  await publish(releaseOf('1.0', old));
  const wipe = (value) => {
    if (value instanceof Uint8Array) return value.fill(0);
    for (const [name, part] of Object.entries(value)) {
      if (part instanceof Object) wipe(part);
      else value[name] = undefined;
    }
  };
  const paths = [];
  const running = client({ fetch: (url, init) => fetch(paths[paths.push(url) - 1], init) });
  for (let turn = 0; turn < 3; turn++) {
    const { bundle, report } = await running.classify('hello');
    const { checks, warnings } = await verifyBundle(bundle, trust);
    const offline = checks.filter(({ id }) =>
      ['hardware', 'enclave', 'keys', 'model'].includes(id),
    );
    expect(report.checks).toEqual(expect.arrayContaining(offline));
    expect(warnings).toEqual(expect.arrayContaining(report.warnings));
    // After the first, a call is one request.
    if (turn > 0) expect(paths).toHaveLength(1);
    paths.length = 0;
    wipe({ bundle, report });
  }
});

it("checks a bundle's directory proofs offline", async () => {
  const { publish, client, trust, operator, close } = await site([old]);
  await publish(releaseOf('1.0', old));
  const { bundle } = await client().classify('hello');
  const label = enclaveLabel(idOf(bundle));
  const proofOf = async (wanted, transport = operator.connection.transport) =>
    kt.encode(kt.SearchResponse(trust.directory), await transport.search({ label: wanted }));
  await operator.put(label, 'revoked');
  await publish(releaseOf('1.0', old, { revoked: true }));
  const later = { enclave: await proofOf(label), releases: await proofOf(RELEASES_LABEL) };
  await close();

  const verdict = async (directory) =>
    (await verifyBundle(serializeBundle({ ...bundle, directory }), trust)).code;
  const { enclave, releases } = bundle.directory;
  expect(await verdict({ enclave, releases })).toBe(null);
  expect(await verdict(undefined)).toBe('NOT_IN_DIRECTORY');
  expect(await verdict({ enclave })).toBe('NOT_IN_DIRECTORY');
  expect(await verdict({ enclave: releases, releases })).toBe('KT_VRF_INVALID');
  expect(await verdict({ enclave: flipped(enclave, 20), releases })).toBe('KT_HEAD_INVALID');
  expect(await verdict({ enclave: later.enclave, releases })).toBe('ENCLAVE_REVOKED');
  expect(await verdict({ enclave, releases: later.releases })).toBe('RELEASE_REVOKED');
});

it("refuses a bundle whose directory lists another identity, or whose head is not of the receipt's time", async () => {
  const { client, clientTrust: trust, data } = await site([old]);
  const { bundle } = await client({ trust }).classify('hello');
  const label = enclaveLabel(idOf(bundle));
  async function verdict(value, offset) {
    const clock = () => Date.now() + offset;
    const log = kt.openLog({ ...data.directory, store: kt.memoryStore(), clock });
    await kt.append(log, [{ label, value }]);
    const response = await kt.logService(log).search({ label });
    const enclave = kt.encode(kt.SearchResponse(log.config), response);
    return (await verifyBundle({ ...bundle, directory: { enclave } }, trust)).code;
  }
  expect(await verdict(bundle.identity, 0)).toBe(null);
  expect(await verdict(flipped(bundle.identity, 9), 0)).toBe('IDENTITY_MISMATCH');
  expect(await verdict(bundle.identity, -3_600_000)).toBe('KT_HEAD_STALE');
  expect(await verdict(bundle.identity, 3_600_000)).toBe('KT_HEAD_IN_FUTURE');
});

describe("a client's memory", () => {
  const remembering = () => {
    const memory = { save: (state) => void Object.assign(memory, { state }) };
    return memory;
  };

  it('catches a relay that goes back to before a revocation, and stays as it was', async () => {
    const [folder, copy] = [scratch.folder(), scratch.folder()];
    let current = await site([old], { folder });
    await current.publish(releaseOf('1.0', old));
    await current.close();
    cpSync(folder, copy, { recursive: true });

    current = await site([old], { folder });
    const revoked = [releaseOf('1.0', old, { revoked: true })];
    const list = signReleases(current.trust.directory, 1, revoked, signer);
    await current.operator.put(RELEASES_LABEL, list);
    const memory = remembering();
    const verdict = () => rejectionOf(current.client({ directory: memory }).classify('secret'));
    expect(await verdict()).toBe('RELEASE_REVOKED');
    const { state } = memory;
    const pinned = { directory: remembering(), trust: current.clientTrust };
    await current.client(pinned).metadata();
    await current.close();

    current = await site([old], { folder: copy });
    expect(await verdict()).toBe('KT_INCONSISTENT');
    await current.operator.put('padding', 'as long as before');
    expect(await verdict()).toBe('KT_VERSION_HIDDEN');
    // The label that this client reads is the same in both logs.
    expect(await rejectionOf(current.client(pinned).classify('secret'))).toBe('KT_INCONSISTENT');
    await current.operator.put('padding', 'longer');
    expect(await verdict()).toBe('KT_HEAD_INVALID');
    expect([memory.state, current.sent()]).toEqual([state, 0]);
  });

  it('refuses a list that was signed on a fork without a revocation', async () => {
    const { publish, client, trust, operator, sent, url } = await site([old]);
    await publish(releaseOf('1.0', old));
    await publish(releaseOf('1.0', old, { revoked: true }));
    const memory = remembering();
    const verdict = () => rejectionOf(client({ directory: memory }).classify('secret'));
    expect(await verdict()).toBe('RELEASE_REVOKED');
    const [zero, one] = labelState(operator.state, RELEASES_LABEL).known.map(
      (each) => each.commitment,
    );
    const putAfter = (...earlier) =>
      operator.put(
        RELEASES_LABEL,
        signReleases(trust.directory, earlier.length, [releaseOf('1.0', old)], signer, earlier),
      );
    await putAfter(zero, flipped(one));
    expect(await verdict()).toBe('RELEASES_INVALID');

    const { commitment: two } = labelState(operator.state, RELEASES_LABEL).known[2];
    await putAfter(zero, one, flipped(two));
    expect([await verdict(), sent()]).toEqual(['RELEASES_INVALID', 0]);
    // One of version 3 does not show version 2, so a new client must ask for that.
    expect([await rejectionOf(client().classify('secret')), sent()]).toEqual([
      'RELEASES_INVALID',
      0,
    ]);
    expect(await rejectionOf(pinReleases(url, trust))).toBe('RELEASES_INVALID');

    const { commitment: three } = labelState(operator.state, RELEASES_LABEL).known[3];
    await putAfter(zero, one, two, three);
    const { bundle } = await client().classify('hello');
    expect([await verdict(), (await verifyBundle(bundle, trust)).code]).toEqual([null, null]);

    // Offline there is only the newest version's proof, which shows version 3 and not version 2.
    const offline = async (...earlier) => {
      await putAfter(...earlier);
      const proof = await operator.connection.transport.search({ label: RELEASES_LABEL });
      const releases = kt.encode(kt.SearchResponse(trust.directory), proof);
      return (
        await verifyBundle({ ...bundle, directory: { ...bundle.directory, releases } }, trust)
      ).code;
    };
    const commitments = () =>
      labelState(operator.state, RELEASES_LABEL).known.map((each) => each.commitment);
    expect(await offline(...commitments().slice(0, 5).with(3, zero))).toBe('RELEASES_INVALID');
    expect(await offline(...commitments().slice(0, 6).with(2, zero))).toBe(null);
  });

  it('holds a recent version until a distinguished entry has it', async () => {
    const { publish, client, trust, operator } = await site([old]);
    await publish(releaseOf('1.0', old));
    const memory = remembering();
    const watched = async () => {
      await client({ directory: memory }).classify('hello');
      const { labels } = parseState(USER_STATE, trust.directory, memory.state);
      return labels.flatMap(({ entries }) => entries);
    };
    expect(await watched()).toEqual([{ position: 2, version: 0 }]);
    await operator.put('padding', 'the fourth entry is a new root');
    expect(await watched()).toEqual([]);
  });
});

it('takes release keys only in place of pins, and a client only with a directory', () => {
  const trust = followingReleases(old, toJwk(signer));
  expect(parseTrust(serializeTrust(trust))).toEqual(trust);
  const json = JSON.parse(serializeTrust(trust));
  const pinned = JSON.parse(serializeTrust(old.trust));
  for (const broken of [
    { ...json, releaseKeys: [] },
    { ...json, releaseKeys: undefined },
    { ...json, models: pinned.models },
    { ...json, platforms: pinned.platforms },
  ]) {
    expect(codeOf(() => parseTrust(JSON.stringify(broken)))).toBe('TRUST_INVALID');
  }
  const keys = { logKeys: [signer], actaKeys: [signer] };
  const url = 'http://127.0.0.1:1';
  expect(codeOf(() => createClient({ url, trust: { ...trust, ...keys } }))).toBe('TRUST_INVALID');
});
