// The log's side of "Search" and "Update".
import { equal } from '../../bytes.js';
import { InputError, ServiceError } from '../../errors.js';
import { isAuthorized } from '../computations.js';
import { expiredVersion } from '../expiry.js';
import { baseLadder } from '../ladder.js';
import {
  type BinaryLadderStep,
  ExpiryProof,
  type SearchRequest,
  type SearchResponse,
  type UpdateRequest,
  type UpdateResponse,
} from '../messages.js';
import { HASH_LENGTH } from '../structures.js';
import { encode } from '../tls.js';
import { search } from '../traversal/search.js';
import { runAsync } from '../traversal/source.js';
import { updateView } from '../traversal/view.js';
import { appendEntry, type Change } from './append.js';
import { checkServable, type Log, readHead, takeSnapshot } from './log.js';
import { proofWriter } from './proof-writer.js';
import type { KeyValueReader } from './storage.js';
import { contents, greatestVersionAt, type Head, versionCounts, versions } from './tables.js';

/** Proves against the newest head, or against the one that had `atSize` entries. */
export async function proveSearch(
  log: Log,
  request: SearchRequest,
  atSize?: number,
): Promise<SearchResponse> {
  const { config, store } = log;
  const { label } = request;
  const snapshot = await takeSnapshot(log, request.last, atSize);
  const { size, last, fullTreeHead } = snapshot;
  const greatest = await greatestVersionAt(store, label, size - 1);
  // The draft has no response that proves either of these.
  if (greatest < 0) throw new InputError('NOT_FOUND', 'the directory has no such label');
  const target = request.version ?? greatest;
  if (target > greatest) throw new InputError('NOT_FOUND', `the label has no version ${target}`);

  const kind = request.version === undefined ? 'greatest' : 'fixed';
  const writer = proofWriter(log, snapshot);
  await runAsync(updateView(last, size), writer);
  const found = await runAsync(search({ config, size }, label, target, kind), writer);
  const step = async (version: number): Promise<BinaryLadderStep> => ({
    proof: log.vrfProof(label, version).proof,
    commitment: found.included.has(version)
      ? (await versions.get(store, { label, version })).commitment
      : new Uint8Array(HASH_LENGTH),
  });
  const binaryLadder = await Promise.all(baseLadder(target).map(step));
  const proof = { fullTreeHead, binaryLadder, search: await writer.finish() };
  if (found.expired) throw expiredVersion(target, encode(ExpiryProof(config), proof));
  const { opening, ...value } = await contents.get(store, { label, version: target });
  return { ...proof, version: kind === 'greatest' ? target : undefined, opening, value };
}

/** A Service Operator that lost the manager's answer sends the same signed update again. */
async function isRetry(log: Log, reader: KeyValueReader, change: Change): Promise<boolean> {
  const { label, value, prefix } = change;
  if (log.config.mode !== 'thirdPartyManagement') return false;
  const version = ((await versionCounts.find(reader, label)) ?? 0) - 1;
  if (version < 0 || !isAuthorized(log.config, label, version, { prefix, value })) return false;
  return equal((await contents.get(reader, { label, version })).value, value);
}

/** The owner would refuse the answer, and later take its own version for someone else's. */
function checkAuditorKeepsUp({ config, clock }: Log, { auditorTreeHead }: Head): void {
  if (config.mode !== 'thirdPartyAuditing') return;
  if (clock() - (auditorTreeHead?.timestamp ?? 0) <= config.maxAuditorLag) return;
  throw new ServiceError('KT_UNAVAILABLE', 'the auditor is too far behind for an update');
}

/** `prefix` is the signature of a `ManagerUpdateRequest`, and only a manager takes one. */
export async function proveUpdate(
  log: Log,
  { last, label, value }: UpdateRequest,
  conditions: Pick<Change, 'prefix' | 'asVersion'>,
): Promise<UpdateResponse> {
  const change = { label, value, ...conditions };
  const size = await log.store.transact(async (transaction) => {
    const head = await readHead(log.config, transaction);
    checkServable(log, head, last);
    checkAuditorKeepsUp(log, head);
    if (await isRetry(log, transaction, change)) return head.size;
    return appendEntry(log, transaction, [change]);
  });
  // At that size the new version is the greatest, whatever has been added since.
  const found = await proveSearch(log, { last, label, version: undefined }, size);
  const { value: stored, version, ...proof } = found;
  return { ...proof, version: version as number, prefix: stored.prefix };
}
