// Waits for the witnesses. The relay holds the request until they have cosigned, or the time is up.

import type { Bundle, Witnessed } from '../../protocol/bundle.js';
import type { LogSource } from '../../protocol/chunks.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { PolicyError, VerificationError } from '../../protocol/errors.js';
import type { RetainedTree } from '../../protocol/kt/log-tree.js';
import { forEachPart, LOGGED_PARTS, loggedEntries } from '../../protocol/logged-parts.js';
import { verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { parseTreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import {
  readTreeProof,
  type TreeProof,
  type TreeProofQuery,
  treeProofPath,
} from '../../protocol/tlog/messages.js';
import { type TreePath, verifyTreeInclusion } from '../../protocol/tlog/proofs.js';
import { requireLoggedHead } from '../../verifier/directory/witnessed-head.js';
import type { Trust } from '../../verifier/trust.js';
import {
  claimedCosigners,
  demandedQuorum,
  judgeCheckpoint,
  underAnyOrigin,
} from '../../verifier/witnesses.js';
import { holds } from './follow.js';
import { fetchHeadEntries, headSizes } from './head-entries.js';

export const WITNESS_WAIT_MS = 10_000;

/** Verifies nothing. It asks for the quorum that `trust` demands, or else for the relay's own. */
export async function fetchTreeProof(
  log: LogSource,
  trust: Trust,
  { waitMs = WITNESS_WAIT_MS, ...query }: Omit<TreeProofQuery, 'quorum'>,
): Promise<TreeProof> {
  const quorum = demandedQuorum(trust.witnesses);
  const body = await log.get(treeProofPath({ ...query, quorum, waitMs })).catch((cause) => {
    if (quorum === undefined || !(cause instanceof RefusalError) || cause.status !== 404)
      throw cause;
    const message = `the relay has no cosigned checkpoint for this: ${cause.message}`;
    throw new PolicyError('QUORUM_NOT_MET', message, { cause });
  });
  const proof = readTreeProof(body);
  if (proof.paths.length === (query.entries?.length ?? 0)) return proof;
  throw new VerificationError('PROOF_MALFORMED', 'the proof does not have a path for each entry');
}

/** Resolves once the entries with these hashes are proven to be under the quorum that `trust` demands. */
export async function witnessEntries(
  log: LogSource,
  trust: Trust,
  entries: readonly Uint8Array[],
  waitMs?: number,
): Promise<TreeProof> {
  const proof = await fetchTreeProof(log, trust, { entries, waitMs });
  const { checkpoint } = judgeCheckpoint(proof.checkpoint, trust.logKeys, trust.witnesses);
  for (const [at, hash] of entries.entries())
    verifyTreeInclusion(hash, proof.paths[at] as TreePath, checkpoint);
  return proof;
}

/** Resolves once this head of the directory is under the quorum that `trust` demands, if it demands one. */
export async function witnessHead(
  log: LogSource,
  trust: Trust,
  tree: RetainedTree,
  waitMs?: number,
): Promise<void> {
  if (demandedQuorum(trust.witnesses) === undefined) return;
  const entries = await fetchHeadEntries(log, [tree.size]);
  if (entries.length === 0) {
    const message = "the relay does not log its directory's heads, as one with witnesses does";
    throw new PolicyError('QUORUM_NOT_MET', message);
  }
  requireLoggedHead(tree, entries);
  await witnessEntries(
    log,
    trust,
    entries.map((entry) => sha256(entry)),
    waitMs,
  );
}

/** What the bundle's `witnessed` should hold. It is verified with the bundle. */
export async function fetchWitnessed(
  log: LogSource,
  trust: Trust,
  bundle: Bundle,
  waitMs?: number,
): Promise<Witnessed> {
  const logged = loggedEntries(bundle);
  const heads = await fetchHeadEntries(log, headSizes(trust, bundle.directory));
  const entries = [...LOGGED_PARTS.map((part) => logged[part]), ...heads].map((entry) =>
    sha256(entry),
  );
  const { checkpoint, paths } = await fetchTreeProof(log, trust, { entries, waitMs });
  return {
    checkpoint,
    paths: forEachPart((part) => paths[LOGGED_PARTS.indexOf(part)] as TreePath),
    ...(heads.length > 0 && {
      heads: heads.map((entry, at) => ({
        entry,
        proof: paths[LOGGED_PARTS.length + at] as TreePath,
      })),
    }),
  };
}

/**
 * Cosignatures for a stored bundle. Gives undefined if the relay has none to add. Those that it has
 * already show an earlier time, so they give way only to a quorum that they lack, to more names,
 * or to a checkpoint under the key that the bundle has been carried to.
 */
export async function betterWitnessed(
  log: LogSource,
  trust: Trust,
  bundle: Bundle,
  waitMs?: number,
): Promise<Witnessed | undefined> {
  const held = bundle.witnessed?.checkpoint;
  const { key } = verifyInclusionReceipt(bundle.inclusion.receipt, bundle.receipt, trust.logKeys);
  const rotated = held !== undefined && !holds(() => !!underAnyOrigin(held, [key]));
  if (demandedQuorum(trust.witnesses) !== undefined) {
    const met = held && holds(() => !!judgeCheckpoint(held, trust.logKeys, trust.witnesses));
    const whole =
      (bundle.witnessed?.heads?.length ?? 0) >= headSizes(trust, bundle.directory).length;
    return met && whole && !rotated ? undefined : fetchWitnessed(log, trust, bundle, waitMs);
  }
  const offered = await fetchWitnessed(log, trust, bundle, waitMs).catch((error: unknown) => {
    if (!(error instanceof RefusalError) || error.status !== 404) throw error;
  });
  if (!offered) return undefined;
  const namesIn = (note: string | undefined): string[] =>
    note ? claimedCosigners(parseTreeCheckpoint(note)).map(({ name }) => name) : [];
  const [before, now] = [namesIn(held), namesIn(offered.checkpoint)];
  const more = now.some((name) => !before.includes(name));
  return (more || rotated) && before.every((name) => now.includes(name)) ? offered : undefined;
}
