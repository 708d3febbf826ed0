// Puts relays under load, keeps everything that they sign, and at the end holds the log to it.
import { strict as assert } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { auditLog } from '../../client/audit/audit.js';
import { textRequest } from '../../client/session/bodies.js';
import { parseReceipt, validateClaims } from '../../protocol/air/index.js';
import { base64url, equal, toHex } from '../../protocol/bytes.js';
import { CHECKPOINT_PATH, readCheckpoint } from '../../protocol/checkpoint.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { HEADERS, inferPath } from '../../protocol/http.js';
import { appendLeaf, EMPTY_ACCUMULATOR } from '../../protocol/mmr/accumulator.js';
import { verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { peakIndices } from '../../protocol/mmr/indices.js';
import type { AuditReport } from '../../verifier/audit/report.js';
import type { Trust } from '../../verifier/trust.js';
import type { Dice } from './dice.js';

const CALLERS_PER_RELAY = 8;
/** A sample is the newest answers, as many of the recent ones, and as many of all. */
const SAMPLE = 4;
const RECENT = 1000;
const REQUEST = { method: 'POST', body: JSON.stringify(textRequest(['hello'])) };

interface Promised {
  entry: Uint8Array;
  inclusion: Uint8Array;
}

type Answer = [receipt: Promised, envelope: Promised];

export interface Witness {
  /** How many requests each relay has answered. */
  readonly answered: readonly number[];
  /** While on, each relay has one caller, for whom it may flush in another way. */
  lighten(on: boolean): void;
  total(): number;
  /** Throws if the relay at `url` has gone back, or cannot find one of a few of the answers. */
  sample(url: string, dice: Dice): Promise<void>;
  stop(): Promise<void>;
  /** Audits the log at `url`, and throws if it breaks any promise that a relay made. */
  check(url: string, trust: Trust): Promise<{ audit: AuditReport; checkpoints: number }>;
}

/** Gives a relay's present URL, unless it is down. */
type Address = () => string | undefined;

export function startWitness(relays: readonly Address[]): Witness {
  const answered = relays.map(() => 0);
  const answers: Answer[] = [];
  const checkpoints = new Set<string>();
  const surprises: string[] = [];
  let running = true;
  let light = false;
  let largest = 0n;

  async function infer(url: string, relay: number): Promise<boolean> {
    const response = await fetch(url + inferPath('spam-classifier'), REQUEST);
    const header = (name: string): Uint8Array => base64url.decode(response.headers.get(name) ?? '');
    // The headers are the promise, whether or not the body follows.
    if (response.ok) {
      answers.push([
        { entry: header(HEADERS.receipt), inclusion: header(HEADERS.receiptInclusion) },
        { entry: header(HEADERS.envelope), inclusion: header(HEADERS.envelopeInclusion) },
      ]);
      answered[relay] = (answered[relay] ?? 0) + 1;
    }
    const body = await response.text();
    if (!response.ok && response.status !== 503) surprises.push(`${response.status} ${body}`);
    return response.ok;
  }

  /** Gives the log's size. */
  async function watch(url: string): Promise<bigint | undefined> {
    const response = await fetch(url + CHECKPOINT_PATH);
    const body = await response.text();
    if (!response.ok) return undefined;
    checkpoints.add(body);
    const size = BigInt(JSON.parse(body).size);
    if (size > largest) largest = size;
    return size;
  }

  /** Calls that fail cost the time that a relay needs to start, so one that is down is spared them. */
  const repeat = async (url: Address, step: (url: string) => Promise<boolean>): Promise<void> => {
    while (running) {
      const at = url();
      if (at === undefined || !(await step(at).catch(() => false))) await sleep(at ? 30 : 10);
    }
  };
  const loops = relays.flatMap((url, relay) => [
    repeat(url, (at) => watch(at).then(() => false)),
    ...Array.from({ length: CALLERS_PER_RELAY }, (_, caller) =>
      repeat(
        () => (caller > 0 && light ? undefined : url()),
        (at) => infer(at, relay),
      ),
    ),
  ]);

  return {
    answered,
    lighten(on) {
      light = on;
    },
    total: () => answers.length,
    async sample(url, dice) {
      const [before, count] = [largest, answers.length];
      const size = await watch(url);
      const ages = Array.from({ length: SAMPLE }, (_, age) => [
        age,
        dice(RECENT),
        dice(count || 1),
      ]);
      await Promise.all(ages.flat().map((age) => findAnswer(url, answers[count - 1 - age])));
      assert.ok(
        size !== undefined && size >= before,
        `the log went from ${before} to ${size} nodes`,
      );
    },
    async stop() {
      running = false;
      await Promise.all(loops);
    },
    async check(url, trust) {
      assert.deepEqual(surprises, [], 'a request was refused with another status than 503');
      const { audit, nodes, leaves } = await readLog(url, trust);
      assert.deepEqual(audit.findings, [], 'the audit is not clean');
      const holds = (index: bigint, value: Uint8Array | undefined): boolean =>
        value !== undefined && equal(nodes[Number(index)] ?? Uint8Array.of(), value);
      for (const { entry, inclusion } of answers.flat()) {
        const { index, peak } = verifyInclusionReceipt(inclusion, entry, trust.logKeys);
        assert.equal(leaves.get(toHex(sha256(entry))), 1, `node ${index} is not in the log once`);
        assert.ok(holds(peak.index, peak.value), `the receipt for node ${index} no longer holds`);
      }
      const left = answers.values();
      await Promise.all(
        Array.from({ length: CALLERS_PER_RELAY }, async () => {
          for (const answer of left) await findAnswer(url, answer);
        }),
      );
      for (const text of checkpoints) {
        const { size, peaks } = readCheckpoint(text, trust.logKeys);
        const agrees = peakIndices(size).every((index, slot) => holds(index, peaks[slot]));
        assert.ok(agrees, `the checkpoint of size ${size} conflicts with the log`);
      }
      return { audit, checkpoints: checkpoints.size };
    },
  };
}

/** Asks by the receipt's hash, its id and the envelope's hash, since a crash may spare one index. */
async function findAnswer(url: string, answer: Answer | undefined): Promise<void> {
  if (answer === undefined) return;
  const read = async (path: string): Promise<Uint8Array> => {
    const response = await fetch(url + path);
    assert.ok(response.ok, `an answered request is lost: ${path} gives ${response.status}`);
    return new Uint8Array(await response.arrayBuffer());
  };
  for (const { entry } of answer) {
    const path = `/log/entries/${toHex(sha256(entry))}`;
    assert.ok(equal(await read(path), entry), `${path} gives another entry`);
  }
  const [{ entry }] = answer;
  const path = `/log/receipts/${toHex(validateClaims(parseReceipt(entry).claims).cti)}`;
  const { hash } = JSON.parse(Buffer.from(await read(path)).toString());
  assert.equal(hash, toHex(sha256(entry)), `${path} leads to another receipt`);
}

async function readLog(
  url: string,
  trust: Trust,
): Promise<{ audit: AuditReport; nodes: Uint8Array[]; leaves: Map<string, number> }> {
  const nodes: Uint8Array[] = [];
  const leaves = new Map<string, number>();
  let state = EMPTY_ACCUMULATOR;
  const audit = await auditLog(url, trust, {
    onEntries(entries) {
      for (const { hash } of entries) {
        const next = appendLeaf(state, hash);
        state = next.accumulator;
        nodes.push(...next.nodes);
        leaves.set(toHex(hash), (leaves.get(toHex(hash)) ?? 0) + 1);
      }
    },
  });
  return { audit, nodes, leaves };
}
