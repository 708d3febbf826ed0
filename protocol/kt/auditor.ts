// "Auditing": replays each log entry and checks that the prefix tree only changed as it may.
import { equal, toHex } from '../bytes.js';
import type { Signer } from '../crypto/index.js';
import { VerificationError } from '../errors.js';
import { auditorTreeHeadTbs, treeHeadTbs } from './computations.js';
import type { Configuration } from './config.js';
import { appendLeaf, logLeafValue, logRoot } from './log-tree.js';
import type { AuditorUpdate, AuditPage } from './messages.js';
import { EMPTY_TREE, evaluatePrefixProof, insertLeaves, removeLeaves } from './prefix-tree.js';
import { type AuditorTreeHead, NodeValue, type TreeHead } from './structures.js';
import { type Codec, struct, uint32, uint64, vector } from './tls.js';
import { rightmostDistinguishedBefore } from './traversal/distinguished.js';
import { EMPTY_VIEW, newestTimestamp, View } from './user/state.js';

interface RecentLeaf {
  position: number;
  vrfOutput: Uint8Array;
}

export interface AuditorState {
  view: View;
  prefixRoot: Uint8Array;
  /** The leaves that no distinguished entry has published yet. */
  recent: RecentLeaf[];
}

export const AuditorState: Codec<AuditorState> = struct({
  view: View,
  prefixRoot: NodeValue,
  recent: vector(uint32, struct<RecentLeaf>({ position: uint64, vrfOutput: NodeValue })),
});

export const NEW_AUDITOR: AuditorState = {
  view: EMPTY_VIEW,
  prefixRoot: EMPTY_TREE.value,
  recent: [],
};

function failed({ view }: AuditorState, problem: string): VerificationError {
  return new VerificationError('KT_AUDIT_FAILED', `log entry ${view.size} ${problem}`);
}

/** Steps 2, 3, 5 and the first half of 6. */
function nextPrefixRoot(state: AuditorState, { added, removed, proof }: AuditorUpdate): Uint8Array {
  const touched = [...added, ...removed];
  const before = evaluatePrefixProof(touched, proof);
  if (new Set(touched.map(({ vrfOutput }) => toHex(vrfOutput))).size < touched.length) {
    throw failed(state, 'names one leaf twice');
  }
  for (const [index, { type }] of proof.results.entries()) {
    if (index < added.length && type === 'inclusion') throw failed(state, 'adds a leaf again');
    if (index >= added.length && type !== 'inclusion')
      throw failed(state, 'removes a missing leaf');
  }
  if (!equal(before.value, state.prefixRoot)) {
    throw failed(state, 'does not start from the prefix tree of the entry before it');
  }
  return removeLeaves(insertLeaves(before, added), removed).value;
}

/** Step 4. Returns the leaves that are still too recent to remove. */
function checkRemovals(
  config: Configuration,
  state: AuditorState,
  { timestamp, added, removed }: AuditorUpdate,
): RecentLeaf[] {
  if (config.maximumLifetime === undefined) {
    if (removed.length > 0) throw failed(state, 'removes a leaf from a log where none expires');
    return [];
  }
  const { size, timestamps } = state.view;
  const published = rightmostDistinguishedBefore({ config, size }, timestamps, timestamp) ?? -1;
  const recent = state.recent.filter(({ position }) => position > published);
  if (removed.some((leaf) => recent.some(({ vrfOutput }) => equal(vrfOutput, leaf.vrfOutput)))) {
    throw failed(state, 'removes a leaf that no distinguished entry has published');
  }
  return [...recent, ...added.map(({ vrfOutput }) => ({ position: size, vrfOutput }))];
}

/**
 * Replays one entry, and gives the state after it. `auditPage` also checks the log's signature.
 * @example
 * ```js
 * import { auditEntry, NEW_AUDITOR } from 'airlock-tee/kt';
 * let audited = NEW_AUDITOR;
 * for (const update of page.updates) audited = auditEntry(config, audited, update);
 * ```
 */
export function auditEntry(
  config: Configuration,
  state: AuditorState,
  update: AuditorUpdate,
): AuditorState {
  const { view } = state;
  if (update.timestamp < newestTimestamp(view)) {
    const problem = `log entry ${view.size} is older than the entry before it`;
    throw new VerificationError('KT_TIME_REVERSED', problem);
  }
  const prefixRoot = nextPrefixRoot(state, update);
  const recent = checkRemovals(config, state, update);
  const { tree } = appendLeaf(view, logLeafValue(update.timestamp, prefixRoot));
  // Each frontier entry is the last leaf of one full subtree.
  const timestamps = [...view.timestamps.slice(0, tree.fullSubtrees.length - 1), update.timestamp];
  return { view: { ...tree, timestamps }, prefixRoot, recent };
}

/** Requires `head` to be the log's signature over the tree of that size with this root. */
export function checkAuditedHead(config: Configuration, head: TreeHead, root: Uint8Array): void {
  const tbs = treeHeadTbs(config, head.treeSize, root);
  if (config.suite.verify(head.signature, tbs, config.signaturePublicKey)) return;
  const problem = `the head of size ${head.treeSize} does not sign the entries that were audited`;
  throw new VerificationError('KT_INCONSISTENT', problem);
}

/**
 * Audits a page, and returns the state after each of its entries.
 * @example
 * ```js
 * import { auditPage, NEW_AUDITOR, proveAudit } from 'airlock-tee/kt';
 * const audited = auditPage(config, NEW_AUDITOR, await proveAudit(log, 0)).at(-1);
 * ```
 */
export function auditPage(
  config: Configuration,
  state: AuditorState,
  { updates, treeHead, logSize }: AuditPage,
): AuditorState[] {
  const size = state.view.size + updates.length;
  const stalls = updates.length === 0 && logSize > size;
  if (size === 0 || treeHead.treeSize !== size || logSize < size || stalls) {
    throw failed(state, 'does not begin a page that leads to its tree head');
  }
  let newest = state;
  const states = updates.map((update) => {
    newest = auditEntry(config, newest, update);
    return newest;
  });
  checkAuditedHead(config, treeHead, logRoot(newest.view));
  return states;
}

/**
 * Step 7: signs the tree that the auditor has replayed.
 * @example
 * ```js
 * import { signAuditorHead } from 'airlock-tee/kt';
 * const head = signAuditorHead(config, audited, auditorSigner);
 * ```
 */
export function signAuditorHead(
  config: Configuration,
  { view }: AuditorState,
  signer: Signer,
): AuditorTreeHead {
  const head = { timestamp: newestTimestamp(view), treeSize: view.size };
  return { ...head, signature: signer.sign(auditorTreeHeadTbs(config, head, logRoot(view))) };
}
