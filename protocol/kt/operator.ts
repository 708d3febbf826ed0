// "Management": the Service Operator in front of a Third-Party Manager. It signs one value for
// each version, and passes on only tree heads of the one log that it has itself replayed.
import { equal } from '../bytes.js';
import type { Signer } from '../crypto/index.js';
import { InputError, ServiceError, VerificationError } from '../errors.js';
import { AuditorState, auditPage, checkAuditedHead, NEW_AUDITOR } from './auditor.js';
import { updateTbs } from './computations.js';
import type { Configuration } from './config.js';
import { ExpiryError } from './expiry.js';
import { logRoot } from './log-tree.js';
import {
  type AuditPage,
  ExpiryProof,
  type FullTreeHead,
  type ManagerUpdateRequest,
  type SearchRequest,
  type UpdateRequest,
  type UpdateResponse,
} from './messages.js';
import { checkNextVersion } from './prover/append.js';
import { type KeyValueStore, Singleton, table } from './prover/storage.js';
import { Label, NodeValue, Value } from './structures.js';
import { decode, optional, struct, uint64 } from './tls.js';
import type { Transport } from './user/operations.js';

export interface Manager extends Omit<Transport, 'update'> {
  update(request: ManagerUpdateRequest): Promise<UpdateResponse>;
  audit(from: number): Promise<AuditPage>;
}

export interface OperatorOptions {
  config: Configuration;
  leafKey: Uint8Array;
  store: KeyValueStore;
  manager: Manager;
}

type Operator = OperatorOptions & { signer: Signer };

interface Signed {
  /** How many versions have been signed. */
  count: number;
  /** The newest one's value, until the manager has confirmed it. */
  pending: Uint8Array | undefined;
}

const MAX_ATTEMPTS = 8;

const signed = table('S', Label, struct<Signed>({ count: uint64, pending: optional(Value) }));
const replayed = table('A', Singleton, AuditorState);
const roots = table('R', uint64, NodeValue);

/** Replays the manager's log until the root of `size` entries is known. */
async function rootAt({ config, store, manager }: Operator, size: number): Promise<Uint8Array> {
  for (;;) {
    const state = (await replayed.find(store, null)) ?? NEW_AUDITOR;
    if (size <= state.view.size) return roots.get(store, size);
    const states = auditPage(config, state, await manager.audit(state.view.size));
    const newest = states.at(-1);
    if (!newest) throw forked(`the manager signed ${size} entries and shows ${state.view.size}`);
    await store.transact(async (transaction) => {
      // Another request may have replayed a page meanwhile, and only one history may stand.
      if (((await replayed.find(transaction, null))?.view.size ?? 0) !== state.view.size) return;
      for (const { view } of states) roots.put(transaction, view.size, logRoot(view));
      replayed.put(transaction, null, newest);
    });
  }
}

const forked = (problem: string) => new VerificationError('KT_INCONSISTENT', problem);

async function unforked<T extends { fullTreeHead: FullTreeHead }>(
  operator: Operator,
  response: T,
): Promise<T> {
  if (response.fullTreeHead.type === 'same') return response;
  const { treeHead } = response.fullTreeHead;
  if (treeHead.treeSize === 0) throw forked('the manager signed an empty log');
  checkAuditedHead(operator.config, treeHead, await rootAt(operator, treeHead.treeSize));
  return response;
}

async function search(operator: Operator, request: SearchRequest, atSize?: number) {
  const response = await operator.manager.search(request, atSize).catch(async (error: unknown) => {
    // A proof of expiry has a tree head too, which the user keeps.
    if (error instanceof ExpiryError) {
      const proof = decode(ExpiryProof(operator.config), error.proof, 'the proof of expiry');
      await unforked(operator, proof);
    }
    throw error;
  });
  return unforked(operator, response);
}

async function deliver(operator: Operator, request: UpdateRequest, version: number) {
  const { label, value } = request;
  const signature = operator.signer.sign(updateTbs(label, version, value));
  const response = await unforked(operator, await operator.manager.update({ request, signature }));
  if (response.version !== version) {
    throw forked(`the manager stored version ${version} as ${response.version}`);
  }
  await operator.store.transact(async (transaction) => {
    const { count } = await signed.get(transaction, label);
    if (count === version + 1) signed.put(transaction, label, { count, pending: undefined });
  });
  return response;
}

/** Binds the label's next version to `value`, unless the one before it still awaits delivery. */
function reserve({ store }: Operator, { label, value }: UpdateRequest, asVersion?: number) {
  return store.transact(async (transaction) => {
    const { count = 0, pending } = (await signed.find(transaction, label)) ?? {};
    if (pending) return { version: count - 1, value: pending };
    checkNextVersion(count, asVersion);
    signed.put(transaction, label, { count: count + 1, pending: value });
    return { version: count, value };
  });
}

/** A version is bound to its value durably before it is signed, so no crash can sign it twice. */
async function update(operator: Operator, request: UpdateRequest, asVersion?: number) {
  // A bound value is published in the end, so bind none while the manager is away or would refuse
  // it. A log with no entries answers no query.
  const { last } = request;
  if (last !== undefined || (await replayed.find(operator.store, null))) {
    await operator.manager.monitor({ last, labels: [] });
  }
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { version, value } = await reserve(operator, request, asVersion);
    const isOurs = equal(value, request.value) && version === (asVersion ?? version);
    if (isOurs) return deliver(operator, request, version);
    await deliver(operator, { last: undefined, label: request.label, value }, version);
  }
  throw new ServiceError('KT_VERSION_TAKEN', 'other updates of this label keep coming first');
}

/**
 * Stands between users and a Third-Party Manager, and signs each update.
 * @example
 * ```js
 * import { memoryStore, NEW_USER, serviceOperator, updateLabel } from 'airlock-tee/kt';
 * const transport = serviceOperator({ config, leafKey, store: memoryStore(), manager });
 * await updateLabel({ config, transport, clock: Date.now }, NEW_USER, label, value);
 * ```
 */
export function serviceOperator(options: OperatorOptions): Transport {
  const { config, manager } = options;
  const signer = config.suite.signer(options.leafKey);
  if (config.mode !== 'thirdPartyManagement' || !equal(signer.publicKey, config.leafPublicKey)) {
    throw new InputError('KEY_INVALID', "this is not the leaf key in the log's configuration");
  }
  const operator = { ...options, signer };
  let updates: Promise<unknown> = Promise.resolve();
  return {
    search: (request, atSize) => search(operator, request, atSize),
    monitor: async (request) => unforked(operator, await manager.monitor(request)),
    update(request, asVersion) {
      const done = updates.then(() => update(operator, request, asVersion));
      updates = done.catch(() => {});
      return done;
    },
  };
}
