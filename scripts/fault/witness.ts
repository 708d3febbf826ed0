// Puts relays under load, keeps everything that they sign, and at the end holds the log to it.
import { strict as assert } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { auditLog } from '../../client/audit/audit.js';
import { textRequest } from '../../client/session/bodies.js';
import { base64url, equal, toHex } from '../../protocol/bytes.js';
import { CHECKPOINT_PATH, readCheckpoint } from '../../protocol/checkpoint.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { HEADERS, inferPath } from '../../protocol/http.js';
import { appendLeaf, EMPTY_ACCUMULATOR } from '../../protocol/mmr/accumulator.js';
import { verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { peakIndices } from '../../protocol/mmr/indices.js';
import type { AuditReport } from '../../verifier/audit/report.js';
import type { Trust } from '../../verifier/trust.js';

const CALLERS_PER_RELAY = 8;
const REQUEST = { method: 'POST', body: JSON.stringify(textRequest(['hello'])) };

interface Promised {
  entry: Uint8Array;
  inclusion: Uint8Array;
}

export interface Witness {
  /** How many requests each relay has answered. */
  readonly answered: readonly number[];
  stop(): Promise<void>;
  /** Audits the log at `url`, and throws if it breaks any promise that a relay made. */
  check(url: string, trust: Trust): Promise<{ audit: AuditReport; checkpoints: number }>;
}

/** Each of `relays` gives that relay's present URL. */
export function startWitness(relays: readonly (() => string)[]): Witness {
  const answered = relays.map(() => 0);
  const promised: Promised[] = [];
  const checkpoints = new Set<string>();
  const surprises: string[] = [];
  let running = true;

  async function infer(url: string, relay: number): Promise<boolean> {
    const response = await fetch(url + inferPath('spam-classifier'), REQUEST);
    const header = (name: string): Uint8Array => base64url.decode(response.headers.get(name) ?? '');
    // The headers are the promise, whether or not the body follows.
    if (response.ok) {
      promised.push(
        { entry: header(HEADERS.receipt), inclusion: header(HEADERS.receiptInclusion) },
        { entry: header(HEADERS.envelope), inclusion: header(HEADERS.envelopeInclusion) },
      );
      answered[relay] = (answered[relay] ?? 0) + 1;
    }
    const body = await response.text();
    if (!response.ok && response.status !== 503) surprises.push(`${response.status} ${body}`);
    return response.ok;
  }

  async function watch(url: string): Promise<false> {
    const response = await fetch(url + CHECKPOINT_PATH);
    const body = await response.text();
    if (response.ok) checkpoints.add(body);
    return false;
  }

  const repeat = async (step: () => Promise<boolean>): Promise<void> => {
    while (running) if (!(await step().catch(() => false))) await sleep(30);
  };
  const loops = relays.flatMap((url, relay) => [
    repeat(() => watch(url())),
    ...Array.from({ length: CALLERS_PER_RELAY }, () => repeat(() => infer(url(), relay))),
  ]);

  return {
    answered,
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
      for (const { entry, inclusion } of promised) {
        const { index, peak } = verifyInclusionReceipt(inclusion, entry, trust.logKeys);
        assert.equal(leaves.get(toHex(sha256(entry))), 1, `node ${index} is not in the log once`);
        assert.ok(holds(peak.index, peak.value), `the receipt for node ${index} no longer holds`);
      }
      for (const text of checkpoints) {
        const { size, peaks } = readCheckpoint(text, trust.logKeys);
        const agrees = peakIndices(size).every((index, slot) => holds(index, peaks[slot]));
        assert.ok(agrees, `the checkpoint of size ${size} conflicts with the log`);
      }
      return { audit, checkpoints: checkpoints.size };
    },
  };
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
