// A log of a million entries: its audit, and what has grown since it had a tenth of them.
import { strict as assert } from 'node:assert';
import { execFile } from 'node:child_process';
import { rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { openDataFolder } from '../../../host/data/folder.js';
import { Ledger } from '../../../host/log/ledger.js';
import { openStore } from '../../../host/store/open.js';
import { parseReceipt } from '../../../protocol/air/parse.js';
import { validateClaims } from '../../../protocol/air/validate.js';
import { toHex } from '../../../protocol/bytes.js';
import { randomBytes, sha256 } from '../../../protocol/crypto/index.js';
import { AIRLOCK, type Daemon, readMetric, startDaemon } from '../../daemon.js';
import { type Context, compare, comparison, median, type Result, seconds } from '../compare.js';
import { writeFormat1 } from '../format-1.js';
import { drive, statusOf } from '../serve/load.js';
import { bareEnclave } from '../signer.js';
import { bareEd25519 } from '../sodium.js';

const PROOFS = 3000;
const DECIDED = {
  reason: 'policy_permit',
  agent_tier: 'unknown',
  policy_digest: `sha256:${'0'.repeat(64)}`,
};

interface Log {
  entries: number;
  /** Of entries from all over the log, in hex. */
  hashes: string[];
  folder: string;
}

async function writeLog(folder: string, entries: number): Promise<Log> {
  const { identity, attestation, receipts } = await bareEnclave(join(folder, 'simulator'));
  const { store, keyring } = await openDataFolder(folder);
  const ledger = new Ledger({ store, keyring, clock: Date.now });
  await ledger.recordAttestation(attestation);
  const hashes: string[] = [];
  const every = Math.ceil(entries / 2 / PROOFS);
  for (let number = 0; number < entries / 2; number++) {
    const { bytes } = receipts.issue({
      request: randomBytes(16),
      responseHash: randomBytes(32),
      nonce: randomBytes(16),
      executionMs: 1,
    });
    if (number % every === 0) hashes.push(toHex(sha256(bytes)));
    const claims = validateClaims(parseReceipt(bytes).claims);
    const logged = ledger.recordReceipt(bytes, claims, identity.signing_key, DECIDED);
    receipts.acknowledge(claims.sequence_number);
    if (number % 1000 === 0) await logged;
  }
  await ledger.idle();
  await store.close();
  return { entries, hashes, folder };
}

function serve({ folder }: Log): Promise<Daemon> {
  const flags = [`--data=${folder}`, `--trust=${join(folder, 'simulator/trust.json')}`];
  return startDaemon([AIRLOCK, 'relay', '--port=0', '--enclave=unix:none', ...flags]);
}

/** The whole command, against a relay that shares its cores. */
async function audit(log: Log): Promise<number> {
  const relay = await serve(log);
  const args = [AIRLOCK, 'audit', relay.url, `--trust=${join(log.folder, 'trust.json')}`];
  return seconds(() => promisify(execFile)(process.execPath, args)).finally(relay.stop);
}

async function probe(log: Log): Promise<[start: number, proof: number, heap: number]> {
  const started = performance.now();
  const relay = await serve(log);
  assert((await fetch(`${relay.url}/log/checkpoint`)).ok);
  const start = performance.now() - started;
  const ms: number[] = [];
  await drive(relay.url, { callers: 1, count: PROOFS }, async (caller, number) => {
    const hash = log.hashes[(number * 7919) % log.hashes.length];
    const reply = await caller.call(
      Buffer.from(`GET /log/inclusion/${hash} HTTP/1.1\r\nHost: bench\r\n\r\n`),
    );
    assert.equal(statusOf(reply), 200);
    ms.push(reply.ms);
  });
  const heap = await readMetric(relay.url, 'nodejs_heap_space_size_used_bytes{space="old"}');
  await relay.stop();
  return [start, median(ms), heap / 2 ** 20];
}

/** The seconds that a relay needs to start after `change`. Its checkpoint must be the same. */
async function startAfter(log: Log, change: (folder: string) => Promise<void>): Promise<number> {
  const checkpoint = async (): Promise<string> => {
    const relay = await serve(log);
    return (await fetch(`${relay.url}/log/checkpoint`)).text().finally(relay.stop);
  };
  const before = await checkpoint();
  await change(join(log.folder, 'log'));
  return seconds(async () => assert.equal(await checkpoint(), before));
}

async function toFormat1(folder: string): Promise<void> {
  const store = await openStore({ data: dirname(folder) }, { readOnly: true });
  await writeFormat1(store, `${folder}.1`).finally(store.close);
  await rm(folder, { recursive: true });
  await rename(`${folder}.1`, folder);
}

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const small = await writeLog(join(folder, 'small'), 100_000 * scale);
  const large = await writeLog(join(folder, 'large'), 1_000_000 * scale);
  const [many, few] = [large, small].map(
    ({ entries }) => `${entries.toLocaleString('en-US')} entries`,
  );

  const bare = bareEd25519(600);
  const verifyAll = (): void => {
    for (let count = 0; count < large.entries; count++) bare.verify();
  };
  const audited = await compare(
    {
      name: `Audit of ${many}`,
      baseline: 'as many libsodium verifications on one core',
      unit: 's',
      target: { atMost: 0.8 },
    },
    { ours: () => audit(large), theirs: () => seconds(verifyAll) },
    { rounds: 3, warmUp: 0 },
  );
  yield audited;
  const baseline = `with ${few}`;
  const shorter = median([await audit(small), await audit(small), await audit(small)]);
  yield comparison({ name: `Audit of ${many}`, baseline, unit: 's' }, [audited.ours], [shorter]);

  const rounds: number[][][] = [];
  for (let round = 0; round < 5; round++) rounds.push([await probe(large), await probe(small)]);
  const figures = [
    ["… a relay's start-up", 'ms'],
    ['… an inclusion receipt', 'ms'],
    ["… a relay's old-generation heap", 'MB'],
  ] as const;
  for (const [at, [name, unit]] of figures.entries()) {
    const of = (side: number): number[] => rounds.map((round) => round[side]?.[at] ?? Number.NaN);
    yield comparison({ name, baseline, unit, target: { atMost: 1.5 } }, of(0), of(1));
  }

  const removeIndex = (at: string): Promise<void> => rm(join(at, 'index'), { recursive: true });
  for (const [name, change] of [
    ['… a start that builds the index again', removeIndex],
    ['… a start that migrates it from format 1', toFormat1],
  ] as const)
    yield { name, value: await startAfter(large, change), unit: 's' };
}
