// The log's side of "Auditing".
import { InputError, ServiceError } from '../../errors.js';
import { auditorTreeHeadTbs } from '../computations.js';
import { logRoot } from '../log-tree.js';
import type { AuditorUpdate, AuditPage } from '../messages.js';
import { EMPTY_TREE } from '../prefix-tree.js';
import type { AuditorTreeHead } from '../structures.js';
import { checkNotAhead, type Log, readHead, readTree } from './log.js';
import { provePrefixes } from './prefix-store.js';
import { addedLeaves, entries, heads } from './tables.js';

/** A page ends once its entries and their leaves number this many together. */
const PAGE_ITEMS = 256;

async function auditorUpdate({ store }: Log, position: number): Promise<AuditorUpdate> {
  const { timestamp } = await entries.get(store, position);
  const added = await addedLeaves.get(store, position);
  const root =
    position > 0 ? (await entries.get(store, position - 1)).prefixRoot : EMPTY_TREE.value;
  return { timestamp, added, removed: [], proof: await provePrefixes(store, root, added) };
}

/**
 * The entries from position `from` on.
 * @example
 * ```js
 * import { proveAudit } from 'airlock-tee/kt';
 * const { updates, logSize } = await proveAudit(log, 0); // One page: there may be more.
 * ```
 */
export async function proveAudit(log: Log, from: number): Promise<AuditPage> {
  const { size } = await readHead(log.config, log.store);
  checkNotAhead(from, size);
  if (size === 0) throw new ServiceError('KT_UNAVAILABLE', 'the log has no entries yet');
  const updates: AuditorUpdate[] = [];
  let treeSize = from;
  for (let items = 0; treeSize < size && items < PAGE_ITEMS; treeSize++) {
    const update = await auditorUpdate(log, treeSize);
    updates.push(update);
    items += 1 + update.added.length;
  }
  const { signature } = await entries.get(log.store, treeSize - 1);
  return { updates, treeHead: { treeSize, signature }, logSize: size };
}

/**
 * Keeps the auditor's head for later responses. Its signature is all the authority it needs.
 * @example
 * ```js
 * import { acceptAuditorHead, signAuditorHead } from 'airlock-tee/kt';
 * await acceptAuditorHead(log, signAuditorHead(config, audited, auditorSigner));
 * ```
 */
export async function acceptAuditorHead(log: Log, offered: AuditorTreeHead): Promise<void> {
  const { config, store } = log;
  if (config.mode !== 'thirdPartyAuditing') {
    throw new InputError('BAD_REQUEST', 'this log has no third-party auditor');
  }
  const { size } = await readHead(config, store);
  if (offered.treeSize < 1 || offered.treeSize > size) {
    throw new InputError('BAD_REQUEST', `the log has never had ${offered.treeSize} entries`);
  }
  // A user who took such a head would have to refuse every later one.
  if (offered.treeSize < config.auditorStartPos) {
    throw new ServiceError('KT_UNAVAILABLE', `auditing starts at entry ${config.auditorStartPos}`);
  }
  const tbs = auditorTreeHeadTbs(config, offered, logRoot(await readTree(store, offered.treeSize)));
  if (!config.suite.verify(offered.signature, tbs, config.auditorPublicKey)) {
    throw new InputError('FORBIDDEN', "this is not the auditor's signature over this log");
  }
  await store.transact(async (transaction) => {
    const head = await readHead(config, transaction);
    if (offered.treeSize <= (head.auditorTreeHead?.treeSize ?? 0)) return;
    heads.put(transaction, null, { ...head, auditorTreeHead: offered });
  });
}
