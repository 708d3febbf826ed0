import { generateKeyPairSync } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { checkpointKeyIn } from '../../../host/data/checkpoint-key.js';
import { base64url, toHex } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { checkpointKeys, formatVkey } from '../../../protocol/tlog/keys.js';
import { readTreeConsistency } from '../../../protocol/tlog/messages.js';
import { formatSignatures } from '../../../protocol/tlog/note.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { verifyTreeConsistency } from '../../../protocol/tlog/proofs.js';
import { expectTreeOfEntries, latestCheckpoint, provenCheckpoint } from '../../support/cosigned.js';
import { operatorOf } from '../../support/directory.js';
import { dataWithDisk, metric, post, until, useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testRelay } from '../../support/stack.js';
import { policyText, testCosigner, testWitness } from '../../support/witness.js';

const [scratch, keep] = [useScratch(), useClosing()];
const INTERVAL = 15;
const waitMs = 30_000;

let enclave;
beforeAll(async () => {
  enclave = await testEnclave();
});
afterAll(() => enclave.close(0));

const some = (...names) => Promise.all(names.map((name) => keep(testWitness(name))));
const all = (...witnesses) => parseWitnessPolicy(policyText(witnesses)).quorum;

function start(witnesses, { folder = scratch.folder(), threshold = 'all', ...options } = {}) {
  const policy = witnesses && parseWitnessPolicy(policyText(witnesses, threshold));
  const defaults = { witnesses: policy, witnessIntervalMs: INTERVAL, enclaves: [] };
  return keep(testRelay(folder, enclave, { ...defaults, ...options }));
}

/** Gives the size after one more entry. */
async function grow(relay) {
  const statement = {
    type: 'protectmcp:decision',
    tool_name: 't',
    decision: 'allow',
    mode: 'enforce',
  };
  const headers = { Authorization: `Bearer ${relay.data.operatorToken}` };
  const body = JSON.stringify({ statement, commit: [] });
  expect((await post(relay.url, body, '/acta/decisions', headers)).status).toBe(200);
  return BigInt((await (await fetch(`${relay.url}/log/checkpoint`)).json()).entries);
}

const cosigned = async (relay, witnesses, quorum = undefined) =>
  provenCheckpoint(relay, { size: await grow(relay), quorum, waitMs }, witnesses);
const gauge = (relay, name, { name: witness }, more = '') =>
  metric(relay.url, `witness_${name}{witness="${witness}"${more}}`);
const alarms = ({ events }) =>
  events.filter(({ event }) => event === 'witness_alarm').map(({ outcome }) => outcome);

describe('a relay with witnesses', () => {
  it('answers before they cosign, and gives a waiting reader their checkpoint', async () => {
    const witnesses = await some('a', 'b');
    const { promise: held, release } = gate();
    witnesses[1].faults.answer = (honest) => held.then(honest);
    const relay = await start(witnesses, { enclaves: [enclave.address] });
    await relay.firstAttempt;
    const answer = await post(relay.url);
    const entries = ['Air-Receipt', 'Acta-Envelope'].map((name) =>
      sha256(base64url.decode(answer.headers.get(name))),
    );

    const waiting = provenCheckpoint(relay, { entries, waitMs }, witnesses);
    const onlyA = { entries, waitMs, quorum: all(witnesses[0]) };
    expect((await provenCheckpoint(relay, onlyA, witnesses)).by).toEqual(['a']);
    expect((await provenCheckpoint(relay, { entries, waitMs: 20 }, witnesses)).by).toEqual(['a']);
    const stranger = { entries, waitMs: 1e9, quorum: all(testCosigner('c')) };
    expect((await provenCheckpoint(relay, stranger, witnesses)).by).toEqual(['a']);
    release();
    expect((await waiting).by).toEqual(['a', 'b']);
    await expectTreeOfEntries(relay);
  });

  it('brings slow witnesses to one checkpoint of a busy log, and keeps serving such a one', async () => {
    const witnesses = await some('quick', 'slow', 'slower');
    witnesses[1].faults.answer = (honest) => sleep(2.3 * INTERVAL).then(honest);
    witnesses[2].faults.answer = (honest) => sleep(5.1 * INTERVAL).then(honest);
    const relay = await start(witnesses);
    let last = await cosigned(relay, witnesses);
    for (let changes = 0; changes < 4; ) {
      await grow(relay);
      const next = await latestCheckpoint(relay, witnesses);
      expect(next.by).toEqual(['quick', 'slow', 'slower']);
      const proof = await fetch(`${relay.url}/tlog/consistency?from=${last.size}&to=${next.size}`);
      verifyTreeConsistency(last, next, readTreeConsistency(await proof.text()));
      changes += Number(next.size > last.size);
      last = next;
    }
  });

  it('asks again about an idle log only after a minute', async () => {
    let ahead = 0;
    const clock = () => Date.now() + ahead;
    const witness = await keep(testWitness('a', { clock }));
    const relay = await start([witness], { clock });
    await until(async () => (await latestCheckpoint(relay)).size > 0n);
    await cosigned(relay, []);
    const asked = witness.requests.length;
    await sleep(4 * INTERVAL);
    expect(witness.requests).toHaveLength(asked);
    ahead = 61_000;
    await until(() => witness.requests.length > asked);
  });

  it('outlives each kind of bad witness, and shows it', async () => {
    const [good, bad, elsewhere] = await some('good', 'bad', 'elsewhere');
    const relay = await start([good, bad]);
    const line = (signature) => () => [200, formatSignatures([signature])];
    function endless(_, response) {
      const write = () => response.write(Buffer.alloc(1 << 16, 'a'), (error) => error || write());
      write();
    }
    for (const [outcome, answer] of [
      ['unreachable', (_, response) => void response.destroy()],
      ...[400, 403, 404, 500].map((status) => ['refused', () => [status, 'no']]),
      ['refused', () => [307, '', { Location: `${elsewhere.url}/add-checkpoint` }]],
      ['invalid', () => [200, '']],
      ['invalid', line(bad.cosign('another text'))],
      ['invalid', line(good.cosign('another key'))],
      ['invalid', () => [409, 'many\n']],
      ['invalid', () => [409, '1\n']],
      ['invalid', endless],
    ]) {
      await cosigned(relay, []);
      const count = async () =>
        (await gauge(relay, 'requests_total', bad, `,outcome="${outcome}"`)) || 0;
      const before = await count();
      bad.faults.answer = answer;
      const { by, size } = await cosigned(relay, [good, bad], all(good));
      expect(by).toEqual(['good']);
      await until(async () => (await count()) > before);
      expect([await gauge(relay, 'up', good), await gauge(relay, 'up', bad)]).toEqual([1, 0]);
      expect((await latestCheckpoint(relay)).size).toBe(size);
      bad.faults.answer = undefined;
    }
    expect((await cosigned(relay, [good, bad])).by).toEqual(['good', 'bad']);
    expect([elsewhere.requests, alarms(relay)]).toEqual([[], []]);
  });

  it('keeps only the line that it verified', async () => {
    const [a, b] = await some('a', 'b');
    a.faults.answer = (honest) => {
      const [status, body] = honest();
      return [status, status === 200 ? body + formatSignatures([b.cosign('forged')]) : body];
    };
    expect((await cosigned(await start([a, b]), [a, b])).by).toEqual(['a', 'b']);
  });

  it('has its last entries cosigned as it stops, and keeps that across a restart', async () => {
    const [witness] = await some('a');
    const folder = scratch.folder();
    const first = await start([witness], { folder, witnessIntervalMs: 3_600_000 });
    const size = await grow(first);
    await first.close();
    witness.faults.answer = () => [503, ''];
    const second = await start([witness], { folder });
    expect((await provenCheckpoint(second, { size }, [witness])).by).toEqual(['a']);
    witness.faults.answer = undefined;
    expect((await cosigned(second, [witness])).by).toEqual(['a']);
  });

  it("adds a round for a reader who needs the directory's head, but not for each", async () => {
    const [witness] = await some('a');
    const relay = await start([witness], { witnessIntervalMs: 3_600_000 });
    async function newHead(wait) {
      const { size } = (await operatorOf(relay).put('label', 'value')).state.view;
      const entry = await (await fetch(`${relay.url}/tlog/directory/${size}`)).arrayBuffer();
      const entries = [sha256(new Uint8Array(entry))];
      return (await provenCheckpoint(relay, { entries, waitMs: wait }, [witness])).by;
    }
    expect([await newHead(waitMs), await newHead(50)]).toEqual([['a'], []]);
  });

  it('shows them nothing that is not on disk', async () => {
    const [witness] = await some('a');
    const folder = scratch.folder();
    const { data, disk } = await dataWithDisk(folder);
    const relay = await start([witness], { folder, data });
    await until(async () => (await latestCheckpoint(relay)).size > 0n);
    const { size } = await cosigned(relay, []);
    const release = disk.stall();
    const growing = grow(relay);
    await sleep(4 * INTERVAL);
    expect([...witness.seen.values()]).toMatchObject([{ size }]);
    release();
    expect(await growing).toBe(size + 1n);
  });

  it('raises an alarm after a rollback, and stops asking after a fork', async () => {
    const [witness] = await some('a');
    const [folder, copy] = [scratch.folder(), scratch.folder()];
    await (await start([witness], { folder })).close();
    cpSync(folder, copy, { recursive: true });
    const original = await start([witness], { folder });
    await grow(original);
    await grow(original);
    const { size } = await cosigned(original, []);
    await original.close();

    const restored = await start([witness], { folder: copy });
    await until(() => alarms(restored).length > 0);
    expect((await cosigned(restored, [witness])).by).toEqual([]);
    while ((await grow(restored)) <= size);
    await until(() => alarms(restored).length > 1);
    expect(alarms(restored)).toEqual(['rollback', 'fork']);
    expect(await gauge(restored, 'alarm', witness)).toBe(1);
    const asked = witness.requests.length;
    await restored.close();
    expect(witness.requests).toHaveLength(asked);
  });

  it.each([
    ['no URL', '', 'there is no URL for "a"'],
    ['a URL of another kind', 'file:///etc/passwd', 'http or https URL'],
    ['a password', 'http://me:secret@127.0.0.1:1', 'no credentials'],
  ])('does not start with a witness that has %s', (_, url, reason) =>
    expect(start([{ ...testCosigner('a'), url }])).rejects.toThrow(reason),
  );
});

describe("a log's origin", () => {
  it('is free until a witness has cosigned, and then changes only by name', async () => {
    const [witness] = await some('a');
    const folder = scratch.folder();
    async function origin(witnesses, options) {
      const relay = await start(witnesses, { folder, ...options });
      if (witnesses) await cosigned(relay, []);
      expect(checkpointKeys(relay.clientTrust.logKeys)).toEqual([relay.checkpointKey]);
      const found = await latestCheckpoint(relay);
      await relay.close();
      return found.origin;
    }
    expect(await origin()).toMatch(/^airlock\/[0-9a-f]{64}$/);
    expect(await origin([witness], { logOrigin: 'one.test' })).toBe('one.test');
    expect(await origin()).toBe('one.test');
    for (const formerLogOrigin of [undefined, 'two.test']) {
      await expect(origin(undefined, { logOrigin: 'two.test', formerLogOrigin })).rejects.toThrow(
        'witnesses know this log as one.test',
      );
    }
    const change = { logOrigin: 'two.test', formerLogOrigin: 'one.test' };
    expect(await origin([witness], change)).toBe('two.test');
  });

  it("comes from the policy's log line, which must name this log", async () => {
    const [witness] = await some('a');
    const folder = scratch.folder();
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    writeFileSync(join(folder, 'log.key'), privateKey.export({ format: 'pem', type: 'pkcs8' }));
    const key = await checkpointKeyIn(folder, 'one.test');
    const witnesses = parseWitnessPolicy(policyText([witness], 'all', formatVkey(key)));
    for (const options of [{}, { folder, logOrigin: 'two.test' }])
      await expect(start(undefined, { witnesses, ...options })).rejects.toThrow('no "log" line');
    const relay = await start(undefined, { witnesses, folder });
    expect((await cosigned({ ...relay, checkpointKey: key }, [witness])).by).toEqual(['a']);
  });
});

it('refuses a bad request for a proof or a tile', async () => {
  const relay = await start();
  const size = await grow(relay);
  const unknown = toHex(new Uint8Array(32));
  for (const [path, status] of [
    [`proof?entries=${unknown}`, 404],
    [`proof?entries=${Array(17).fill(unknown)}`, 400],
    ['proof?entries=', 400],
    [`proof?size=${size + 1n}`, 400],
    ['proof?quorum=2of(', 400],
    ['proof?wait=-1', 400],
    [`consistency?from=0&to=${size + 1n}`, 400],
    ['consistency?from=1&to=0', 400],
    ['consistency?from=1', 400],
    [`tile/0/000.p/${size}`, 200],
    [`tile/0/000.p/${size + 1n}`, 404],
    ['tile/0/0', 404],
    ['directory/1', 404],
  ])
    expect((await fetch(`${relay.url}/tlog/${path}`)).status, path).toBe(status);
});

function gate() {
  let release;
  const promise = new Promise((resolve) => {
    release = resolve;
  });
  return { promise, release };
}
