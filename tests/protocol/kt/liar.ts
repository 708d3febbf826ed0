// What a directory can do with its own keys and its own store.
import { commit, treeHeadTbs } from '../../../protocol/kt/computations.js';
import * as kt from '../../../protocol/kt/index.js';
import { baseLadder } from '../../../protocol/kt/ladder.js';
import { appendLeaf, logLeafValue, logRoot } from '../../../protocol/kt/log-tree.js';
import { EMPTY_TREE } from '../../../protocol/kt/prefix-tree.js';
import { readHead, readTree } from '../../../protocol/kt/prover/log.js';
import { addPrefixes, provePrefixes } from '../../../protocol/kt/prover/prefix-store.js';
import { proveSearch } from '../../../protocol/kt/prover/search.js';
import * as tables from '../../../protocol/kt/prover/tables.js';

export function deepFreeze(value) {
  if (typeof value !== 'object' || ArrayBuffer.isView(value)) return value;
  for (const inner of Object.values(value)) deepFreeze(inner);
  return Object.freeze(value);
}

/** A connection on which `change` edits each response to one kind of request. */
export function tampering(connection, name, change) {
  const call = async (request) => {
    const response = await connection.transport[name](request);
    change?.(response);
    return response;
  };
  return { ...connection, transport: { ...connection.transport, [name]: call } };
}

/** Signs an entry with any timestamp and any prefix tree. */
export function appendForged({ log, time }, { timestamp = time.now, prefixRootOf, prefixRoot }) {
  return log.store.transact(async (store) => {
    const head = await readHead(log.config, store);
    prefixRoot ??= (await tables.entries.get(store, prefixRootOf ?? head.size - 1)).prefixRoot;
    const before = await readTree(store, head.size);
    const { tree, completed } = appendLeaf(before, logLeafValue(timestamp, prefixRoot));
    const signature = log.signer.sign(treeHeadTbs(log.config, tree.size, logRoot(tree)));
    for (const node of completed) tables.logNodes.put(store, node, node.value);
    tables.entries.put(store, head.size, { ...head, timestamp, prefixRoot, signature });
    tables.addedLeaves.put(store, head.size, []);
    tables.heads.put(store, null, { ...head, size: tree.size });
  });
}

/** Serves the auditor's head for the whole log, whether or not the log would take it. */
export async function forceAuditorHead({ log, config, thirdKey }) {
  const audited = kt.auditPage(config, kt.NEW_AUDITOR, await kt.proveAudit(log, 0)).at(-1);
  const auditorTreeHead = kt.signAuditorHead(config, audited, config.suite.signer(thirdKey));
  await log.store.transact(async (store) => {
    tables.heads.put(store, null, { ...(await readHead(config, store)), auditorTreeHead });
  });
}

/** Makes the prover treat a label's newest version as never made. The trees stay as they are. */
export function forgetNewest({ log }, label) {
  return log.store.transact(async (store) => {
    const version = (await tables.versionCounts.get(store, label)) - 1;
    const record = await tables.versions.get(store, { label, version });
    tables.versions.put(store, { label, version }, { ...record, position: 2 ** 50 });
    tables.versionCounts.put(store, label, version);
  });
}

/** A response that calls `version` the greatest, with true lookups in the newest entry. */
export async function claimGreatest({ log }, label, version) {
  const { opening, value } = await proveSearch(log, { last: undefined, label, version });
  const honest = await proveSearch(log, { last: undefined, label, version: undefined });
  const { size } = await readHead(log.config, log.store);
  const { prefixRoot } = await tables.entries.get(log.store, size - 1);
  const searches = baseLadder(version).map((each) => log.vrfProof(label, each));
  const prefixProofs = [await provePrefixes(log.store, prefixRoot, searches)];
  return { ...honest, version, opening, value, search: { ...honest.search, prefixProofs } };
}

/** Signs a new entry whose prefix tree has another value for an old version. */
export async function rewriteVersion(world, label, version, value) {
  const { log } = world;
  const prefixRoot = await log.store.transact(async (store) => {
    const key = { label, version };
    const content = { ...(await tables.contents.get(store, key)), value };
    const commitment = commit(log.config, content.opening, label, content);
    const record = await tables.versions.get(store, key);
    tables.contents.put(store, key, content);
    tables.versions.put(store, key, { ...record, commitment });
    const leaves = [];
    const { size } = await readHead(log.config, store);
    for (let at = 0; at < size; at++) {
      const added = await tables.addedLeaves.get(store, at);
      const isTarget = (leaf) => leaf.vrfOutput.join() === record.vrfOutput.join();
      leaves.push(...added.map((leaf) => (isTarget(leaf) ? { ...leaf, commitment } : leaf)));
    }
    return addPrefixes(store, EMPTY_TREE.value, leaves);
  });
  await appendForged(world, { prefixRoot });
}
