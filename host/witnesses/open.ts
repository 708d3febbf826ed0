import { equal } from '../../protocol/bytes.js';
import type { NamedKey } from '../../protocol/crypto/jwk.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { signTreeCheckpoint, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { defaultOrigin, type NoteKey, noteKey } from '../../protocol/tlog/keys.js';
import { NO_QUORUM } from '../../protocol/tlog/quorum.js';
import type { RelayData } from '../data/folder.js';
import { completeTree, readFrontier } from '../log/subtrees.js';
import { TreeProver } from '../log/tree-prover.js';
import { type Checkpoints, openCheckpoints } from './checkpoints.js';
import { cosignaturesOn } from './cosigned.js';
import { type OriginOptions, settleOrigin } from './origin.js';
import { type ReportOptions, reportWitnesses } from './report.js';
import { witnessesOf } from './witness.js';

const WITNESS_INTERVAL_MS = 1000;

export interface WitnessOptions extends OriginOptions {
  /** The time between two rounds of cosigning. */
  witnessIntervalMs?: number | undefined;
}

export interface WitnessedLog {
  prover: TreeProver;
  checkpoints: Checkpoints;
}

/** Builds what the RFC 6962 tree lacks, and begins to ask the witnesses, if there are any. */
export async function openWitnessedLog(
  { store, checkpointSigners: signers }: RelayData,
  options: WitnessOptions & ReportOptions,
): Promise<WitnessedLog> {
  const { witnesses: policy, witnessIntervalMs = WITNESS_INTERVAL_MS, clock, events } = options;
  const witnesses = policy ? witnessesOf(policy) : [];
  // Witnesses know the first key, until the policy's `log` line says that they know a later one.
  const checkpointSigner =
    signers.findLast(({ publicKey }) =>
      policy?.logs.some((log) => equal(log.publicKey, publicKey)),
    ) ?? signers[0];
  const key = await settleOrigin(store, checkpointSigner.publicKey, options);

  const lag = leafCount(await store.size()) - (await readFrontier(store)).size;
  if (lag > 0n) events('tree_building', { entries: Number(lag) });
  await completeTree(store);

  const prover = new TreeProver(store, key, checkpointSigner);
  const checkpoints = await openCheckpoints(policy?.quorum ?? NO_QUORUM, {
    store,
    prover,
    witnesses,
    intervalMs: witnessIntervalMs,
    clock,
    events,
    onResult: reportWitnesses(witnesses, options),
  });
  if (signers.length === 1) return { prover, checkpoints };

  /** For readers, who may trust any of the keys. A witness is sent one signature, as it was before. */
  const byAll = (checkpoint: TreeCheckpoint): TreeCheckpoint => ({
    ...checkpoint,
    signatures: [
      ...signers.flatMap(
        (signer) =>
          signTreeCheckpoint(checkpoint, noteKey(key.name, 'log', signer.publicKey), signer)
            .signatures,
      ),
      ...cosignaturesOn(checkpoint),
    ],
  });
  return {
    prover,
    checkpoints: {
      ...checkpoints,
      latest: () => checkpoints.latest().then(byAll),
      covering: (demand, gone) => checkpoints.covering(demand, gone).then(byAll),
    },
  };
}

/** A trust file pins the origin as the `kid` of the key. The default one needs no mention. */
export function withOrigin(logKeys: readonly NamedKey[], { name, publicKey }: NoteKey): NamedKey[] {
  const kid = name === defaultOrigin(publicKey) ? undefined : name;
  return logKeys.map((key) => (equal(key.publicKey, publicKey) ? { ...key, kid } : key));
}
