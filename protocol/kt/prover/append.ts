// Adding log entries.
import { InputError, ServiceError } from '../../errors.js';
import { commit, isAuthorized, treeHeadTbs } from '../computations.js';
import { appendLeaf, logLeafValue, logRoot } from '../log-tree.js';
import { EMPTY_TREE } from '../prefix-tree.js';
import { MAX_ELEMENTS, OPENING_LENGTH, type PrefixLeaf } from '../structures.js';
import { type Log, readHead, readTree } from './log.js';
import { addPrefixes } from './prefix-store.js';
import type { KeyValueReader, KeyValueTransaction } from './storage.js';
import {
  addedLeaves,
  contents,
  entries,
  heads,
  logNodes,
  versionCounts,
  versions,
} from './tables.js';

export interface Change {
  label: Uint8Array;
  value: Uint8Array;
  /** The Service Operator's signature, under third-party management. */
  prefix?: Uint8Array | undefined;
  /** Makes the change only if it becomes this version. */
  asVersion?: number | undefined;
}

export function checkNextVersion(next: number, wanted: number = next): void {
  if (wanted === next) return;
  throw new ServiceError('KT_VERSION_TAKEN', `the label's next version is ${next}, not ${wanted}`);
}

async function addVersion(
  log: Log,
  transaction: KeyValueTransaction,
  { label, value, prefix, asVersion }: Change,
  position: number,
): Promise<PrefixLeaf> {
  const version = (await versionCounts.find(transaction, label)) ?? 0;
  checkNextVersion(version, asVersion);
  if (!isAuthorized(log.config, label, version, { prefix, value })) {
    const problem = `the service operator has not signed this value as version ${version}`;
    throw new InputError('FORBIDDEN', problem);
  }
  const opening = log.random(OPENING_LENGTH);
  const commitment = commit(log.config, opening, label, { prefix, value });
  const leaf = { vrfOutput: log.searchKey(label, version), commitment };
  versions.put(transaction, { label, version }, { position, ...leaf });
  contents.put(transaction, { label, version }, { opening, prefix, value });
  versionCounts.put(transaction, label, version + 1);
  return leaf;
}

/** Adds one entry that holds a new version for each change, and returns the log's new size. */
export async function appendEntry(
  log: Log,
  transaction: KeyValueTransaction,
  changes: readonly Change[],
): Promise<number> {
  // An auditor's proof has one result for each new leaf, in a vector of this size.
  if (changes.length > MAX_ELEMENTS) {
    throw new InputError('TOO_LARGE', `one log entry holds at most ${MAX_ELEMENTS} changes`);
  }
  const head = await readHead(log.config, transaction);
  const position = head.size;
  const previous = position > 0 ? await entries.get(transaction, position - 1) : undefined;
  const leaves: PrefixLeaf[] = [];
  for (const change of changes) leaves.push(await addVersion(log, transaction, change, position));
  const prefixRoot = await addPrefixes(
    transaction,
    previous?.prefixRoot ?? EMPTY_TREE.value,
    leaves,
  );
  // A clock that steps back must not make the log look dishonest.
  const timestamp = Math.max(Math.floor(log.clock()), previous?.timestamp ?? 0);
  const before = await readTree(transaction, position);
  const { tree, completed } = appendLeaf(before, logLeafValue(timestamp, prefixRoot));
  const signature = log.signer.sign(treeHeadTbs(log.config, tree.size, logRoot(tree)));
  const { auditorTreeHead } = head;
  for (const node of completed) logNodes.put(transaction, node, node.value);
  entries.put(transaction, position, { timestamp, prefixRoot, signature, auditorTreeHead });
  addedLeaves.put(transaction, position, leaves);
  heads.put(transaction, null, { ...head, size: tree.size });
  return tree.size;
}

/**
 * Adds one entry in a transaction of its own, and gives the log's new size.
 * @example
 * ```js
 * import { append } from 'airlock-tee/kt';
 * const size = await append(log, [{ label, value }]);
 * ```
 */
export function append(log: Log, changes: readonly Change[]): Promise<number> {
  return log.store.transact((transaction) => appendEntry(log, transaction, changes));
}

/**
 * Adds an empty entry unless the newest is younger than `maxAge`, so that heads stay fresh.
 * @example
 * ```js
 * import { keepFresh } from 'airlock-tee/kt';
 * const added = await keepFresh(log, config.maxBehind / 2); // Call it on a timer.
 * ```
 */
export async function keepFresh(log: Log, maxAge: number): Promise<boolean> {
  async function isFresh(reader: KeyValueReader): Promise<boolean> {
    const { size } = await readHead(log.config, reader);
    return size > 0 && log.clock() - (await entries.get(reader, size - 1)).timestamp < maxAge;
  }
  // Most calls find it fresh, and need not wait for the other writers.
  if (await isFresh(log.store)) return false;
  return log.store.transact(async (transaction) => {
    if (await isFresh(transaction)) return false;
    await appendEntry(log, transaction, []);
    return true;
  });
}
