// "Full Tree Head Verification", around the traversal that a response proves.
import { PolicyError, VerificationError } from '../../errors.js';
import { formatTime } from '../../time.js';
import type { CombinedTreeProof } from '../combined-proof.js';
import { auditorTreeHeadTbs, treeHeadTbs } from '../computations.js';
import type { Configuration } from '../config.js';
import { evaluateBatch, logRoot, type RetainedTree } from '../log-tree.js';
import type { FullTreeHead } from '../messages.js';
import { frontier } from '../search-tree.js';
import type { AuditorTreeHead, TreeHead } from '../structures.js';
import type { Tree } from '../traversal/distinguished.js';
import { run, type Source, type Traversal } from '../traversal/source.js';
import { updateView } from '../traversal/view.js';
import { type LeafOf, proofReader } from './proof-reader.js';
import { newestTimestamp, type View } from './state.js';

export interface Query<T> {
  fullTreeHead: FullTreeHead;
  proof: CombinedTreeProof;
  leafOf: LeafOf;
  ownedVersion?: Source['ownedVersion'];
  traverse(tree: Tree): Traversal<T>;
}

/** Runs a query's traversal over its proof, and authenticates all that the traversal read. */
export function verifyQuery<T>(
  config: Configuration,
  before: View,
  query: Query<T>,
): { view: View; result: T } {
  const { fullTreeHead, proof, ownedVersion = () => undefined } = query;
  const size = sizeOf(fullTreeHead, before);
  const auditorSize = auditorSizeOf(config, fullTreeHead);
  const reader = proofReader(proof, before, query.leafOf);
  const source = { ...reader, ownedVersion };
  run(updateView(before.size, size), source);
  const result = run(query.traverse({ config, size }), source);
  const trees = evaluateBatch({ size, auditorSize }, reader.finish(), before, proof.inclusion);
  const view = { ...trees.tree, timestamps: frontier(size).map(reader.timestamp) };
  if (fullTreeHead.type === 'updated') {
    const { treeHead, auditorTreeHead } = fullTreeHead;
    checkSignature(config, treeHead, view, before);
    if (auditorTreeHead) checkAuditor(config, auditorTreeHead, trees.auditorTree, view, before);
  }
  return { view, result };
}

function sizeOf(head: FullTreeHead, before: View): number {
  if (head.type === 'same') {
    if (before.size > 0) return before.size;
    throw new VerificationError('KT_HEAD_INVALID', 'the response has no tree head');
  }
  const { treeSize } = head.treeHead;
  if (treeSize > before.size) return treeSize;
  const problem = `the new tree head has ${treeSize} entries, and the last had ${before.size}`;
  throw new VerificationError('KT_INCONSISTENT', problem);
}

function auditorSizeOf(config: Configuration, head: FullTreeHead): number {
  if (head.type === 'same' || config.mode !== 'thirdPartyAuditing') return 0;
  const size = head.auditorTreeHead?.treeSize ?? 0;
  if (size >= 1 && size <= head.treeHead.treeSize) return size;
  const problem = `the auditor's head has ${size} entries, and the log's ${head.treeHead.treeSize}`;
  throw new VerificationError('KT_AUDITOR_INVALID', problem);
}

function checkSignature(config: Configuration, head: TreeHead, view: View, before: View): void {
  const tbs = treeHeadTbs(config, view.size, logRoot(view));
  if (config.suite.verify(head.signature, tbs, config.signaturePublicKey)) return;
  // The root is computed from retained subtrees, so a fork and a forgery look the same here.
  const fork = before.size > 0 ? ', or the log is a fork of the one seen earlier' : '';
  const problem = `the tree head's signature does not match the proof${fork}`;
  throw new VerificationError('KT_HEAD_INVALID', problem);
}

function checkAuditor(
  config: Configuration,
  head: AuditorTreeHead,
  audited: RetainedTree,
  view: View,
  before: View,
): void {
  if (config.mode !== 'thirdPartyAuditing') return;
  const invalid = (problem: string) => new VerificationError('KT_AUDITOR_INVALID', problem);
  if (before.size > 0 && before.size < config.auditorStartPos) {
    throw invalid('the auditor started after the tree head that was seen last');
  }
  const tbs = auditorTreeHeadTbs(config, head, logRoot(audited));
  if (!config.suite.verify(head.signature, tbs, config.auditorPublicKey)) {
    throw invalid("the auditor's signature does not match this log");
  }
  const lag = newestTimestamp(view) - head.timestamp;
  if (lag < 0) throw invalid("the auditor's head is newer than the log's");
  if (lag > config.maxAuditorLag) {
    const problem = `the auditor is ${lag} ms behind the log, and may be ${config.maxAuditorLag}`;
    throw new PolicyError('KT_AUDITOR_LAGGING', problem);
  }
}

/** The moments at which a head must be neither too old nor too new. They are usually both now. */
export type Moment = number | { freshAt: number; notAfter: number };

export function checkFresh(config: Configuration, view: View, now: Moment): void {
  const { freshAt, notAfter } = typeof now === 'number' ? { freshAt: now, notAfter: now } : now;
  const timestamp = newestTimestamp(view);
  const dated = `the tree head is dated ${formatTime(timestamp)}`;
  if (!(freshAt - timestamp <= config.maxBehind)) {
    const problem = `${dated}, more than ${config.maxBehind} ms before ${formatTime(freshAt)}`;
    throw new PolicyError('KT_HEAD_STALE', problem);
  }
  if (!(timestamp - notAfter <= config.maxAhead)) {
    const problem = `${dated}, more than ${config.maxAhead} ms after ${formatTime(notAfter)}`;
    throw new PolicyError('KT_HEAD_IN_FUTURE', problem);
  }
}
