// Holds a log to what it has signed before.
import type { Bundle } from '../../protocol/bundle.js';
import { toHex } from '../../protocol/bytes.js';
import {
  CHECKPOINT_PATH,
  type Checkpoint,
  readCheckpoint,
  verifyCheckpoint,
} from '../../protocol/checkpoint.js';
import type { LogSource } from '../../protocol/chunks.js';
import { type PublicKey, sha256 } from '../../protocol/crypto/index.js';
import { isRejection, VerificationError } from '../../protocol/errors.js';
import { type LoggedPart, loggedEntries } from '../../protocol/logged-parts.js';
import { sameState } from '../../protocol/mmr/accumulator.js';
import { withCheckpoint } from '../../protocol/mmr/carried-checkpoint.js';
import {
  decodeConsistencyReceipt,
  verifyConsistencyReceipt,
} from '../../protocol/mmr/consistency-receipt.js';
import { includedRoot } from '../../protocol/mmr/inclusion.js';
import { hasPeak, verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';

/** The log's own signed receipts, which cannot all be true of a log that only grows. */
export interface Conflict {
  /** What the log signed earlier. */
  known: Uint8Array;
  /** The checkpoint that it offers now. */
  offered: Uint8Array;
  /** A checkpoint of the same size as `known`, with other peaks. The pair convinces anyone. */
  rival?: Uint8Array | undefined;
  /** The receipt that should have led from `known` to `offered`. */
  consistency?: Uint8Array | undefined;
}

export class LogConflictError extends VerificationError {
  readonly conflict: Conflict;

  constructor(code: 'LOG_FORKED' | 'LOG_ROLLED_BACK', message: string, conflict: Conflict) {
    super(code, message);
    this.conflict = conflict;
  }
}

/** Gives the log's present checkpoint, once it is shown to extend `known`. */
export async function advance(
  log: LogSource,
  keys: readonly PublicKey[],
  known: Checkpoint | undefined,
): Promise<Checkpoint> {
  const offered = readCheckpoint(await log.get(CHECKPOINT_PATH), keys);
  if (known === undefined || sameState(known, offered)) return offered;
  const receipts = { known: known.receipt, offered: offered.receipt };
  const [before, now] = [leafCount(known.size), leafCount(offered.size)];
  if (now < before) {
    const message = `the log had ${before} entries, and now has ${now}`;
    throw new LogConflictError('LOG_ROLLED_BACK', message, receipts);
  }
  await requireExtension(log, keys, known, offered);
  return offered;
}

/** Gives the checkpoint of exactly `entries` entries, once it is shown to extend the smaller `known`. */
export async function advanceTo(
  log: LogSource,
  keys: readonly PublicKey[],
  known: Checkpoint,
  entries: bigint,
): Promise<Checkpoint> {
  const size = leafIndex(entries);
  const offered = verifyCheckpoint(await log.get(consistencyPath(0n, size)), keys);
  if (offered.size !== size) {
    const message = `the log gave a checkpoint of ${leafCount(offered.size)} entries for one of ${entries}`;
    throw new VerificationError('LOG_INCONSISTENT', message);
  }
  await requireExtension(log, keys, known, offered);
  return offered;
}

/** Asks the log to prove that `offered` begins with `known`, which is no larger. */
export async function requireExtension(
  log: LogSource,
  keys: readonly PublicKey[],
  known: Checkpoint,
  offered: Checkpoint,
): Promise<void> {
  if (known.size === offered.size) {
    if (sameState(known, offered)) return;
    throw await forkBetween(log, keys, known, offered);
  }
  const consistency = await log.get(consistencyPath(known.size, offered.size));
  if (!holds(() => sameState(verifyConsistencyReceipt(consistency, known, keys), offered)))
    throw await forkBetween(log, keys, known, offered, consistency);
}

/** The error for two checkpoints of which the larger, `offered`, does not begin with the other. */
export async function forkBetween(
  log: LogSource,
  keys: readonly PublicKey[],
  known: Checkpoint,
  offered: Checkpoint,
  consistency?: Uint8Array,
): Promise<LogConflictError> {
  const rival = known.size === offered.size ? offered.receipt : await findRival(log, keys, known);
  return new LogConflictError(
    'LOG_FORKED',
    `the log of ${leafCount(offered.size)} entries does not begin with the ${leafCount(known.size)} that were seen before`,
    { known: known.receipt, offered: offered.receipt, consistency, rival },
  );
}

/** Gives the bundle with all three inclusion receipts under `checkpoint`, which they carry. */
export async function carryBundle(
  log: LogSource,
  keys: readonly PublicKey[],
  checkpoint: Checkpoint,
  bundle: Bundle,
): Promise<Bundle> {
  const entries = loggedEntries(bundle);
  const carry = async (part: LoggedPart): Promise<Uint8Array> => {
    const logged = { entry: entries[part], receipt: bundle.inclusion[part] };
    return withCheckpoint(await carryForward(log, keys, checkpoint, logged), checkpoint.receipt);
  };
  const [attestation, receipt, envelope] = await Promise.all([
    carry('attestation'),
    carry('receipt'),
    carry('envelope'),
  ]);
  return { ...bundle, inclusion: { attestation, receipt, envelope } };
}

/** Turns an inclusion receipt of any age into one for `checkpoint`, which is verified already. */
export async function carryForward(
  log: LogSource,
  keys: readonly PublicKey[],
  checkpoint: Checkpoint,
  { entry, receipt }: { entry: Uint8Array; receipt: Uint8Array },
): Promise<Uint8Array> {
  const { index, peak, key } = verifyInclusionReceipt(receipt, entry, keys);
  // A bundle's receipts and its checkpoint must be under one key.
  const sameKey = keys.length === 1 || holds(() => !!verifyCheckpoint(checkpoint.receipt, [key]));
  if (sameKey && hasPeak(checkpoint, peak)) return receipt;
  const receipts = { known: receipt, offered: checkpoint.receipt };
  if (peak.index >= checkpoint.size) {
    const message = `the log signed node ${peak.index}, and now has ${checkpoint.size} nodes`;
    throw new LogConflictError('LOG_ROLLED_BACK', message, receipts);
  }
  // A peak is the last node of some complete MMR, so the last path from there starts at it.
  const consistency = await log.get(consistencyPath(peak.index + 1n, checkpoint.size));
  const climb = (): Uint8Array[] =>
    decodeConsistencyReceipt(consistency).proofs[0].paths.at(-1) ?? [];
  if (!holds(() => hasPeak(checkpoint, includedRoot(peak, climb())))) {
    const message = `the log no longer holds what it signed for entry ${leafCount(index)}`;
    throw new LogConflictError('LOG_FORKED', message, { ...receipts, consistency });
  }

  const fresh = await log.get(`/log/inclusion/${toHex(sha256(entry))}?size=${checkpoint.size}`);
  const now = verifyInclusionReceipt(fresh, entry, keys);
  if (now.index === index && hasPeak(checkpoint, now.peak)) return fresh;
  throw new VerificationError('NOT_IN_LOG', 'the new inclusion receipt is not for the checkpoint');
}

function consistencyPath(from: bigint, to: bigint): string {
  return `/log/consistency?from=${from}&to=${to}`;
}

/** A rejection counts as a no. */
export function holds(check: () => boolean): boolean {
  try {
    return check();
  } catch (error) {
    if (isRejection(error)) return false;
    throw error;
  }
}

/** A log that has forked need not help, so any failure here only means less proof. */
async function findRival(
  log: LogSource,
  keys: readonly PublicKey[],
  known: Checkpoint,
): Promise<Uint8Array | undefined> {
  try {
    const rival = verifyCheckpoint(await log.get(consistencyPath(0n, known.size)), keys);
    return rival.size === known.size && !sameState(rival, known) ? rival.receipt : undefined;
  } catch {
    return undefined;
  }
}
