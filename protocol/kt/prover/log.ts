// A log's keys and store, and the snapshot of it against which one response is proved.
import { equal, toHex } from '../../bytes.js';
import { recentResults } from '../../cache.js';
import { type Random, randomBytes, type Signer } from '../../crypto/index.js';
import { InputError, ServiceError, VerificationError } from '../../errors.js';
import type { Clock } from '../../time.js';
import { toSearchKey, vrfInput } from '../computations.js';
import { type Configuration, configurationId, LIFETIME_RULE, outlastsWindow } from '../config.js';
import { fullSubtrees, type RetainedTree } from '../log-tree.js';
import type { FullTreeHead } from '../messages.js';
import type { AuditorTreeHead } from '../structures.js';
import type { VrfProver } from '../vrf.js';
import type { KeyValueReader, KeyValueStore } from './storage.js';
import { entries, type Head, heads, logNodes } from './tables.js';

export interface LogOptions {
  config: Configuration;
  signatureKey: Uint8Array;
  vrfKey: Uint8Array;
  store: KeyValueStore;
  clock?: Clock;
  random?: Random;
}

export interface Log {
  readonly config: Configuration;
  readonly store: KeyValueStore;
  readonly clock: Clock;
  readonly random: Random;
  readonly signer: Signer;
  searchKey(label: Uint8Array, version: number): Uint8Array;
  vrfProof(label: Uint8Array, version: number): { proof: Uint8Array; vrfOutput: Uint8Array };
}

const CACHED_VRF_PROOFS = 4096;

/** The VRF is most of the cost of a search, and clients ask about the same few labels. */
function cachedVrf(vrf: VrfProver): Pick<Log, 'searchKey' | 'vrfProof'> {
  const recall = recentResults<ReturnType<Log['vrfProof']>>(CACHED_VRF_PROOFS);
  return {
    searchKey: (label, version) => toSearchKey(vrf.hash(vrfInput(label, version))),
    vrfProof(label, version) {
      const input = vrfInput(label, version);
      return recall(toHex(input), () => {
        const { proof, output } = vrf.prove(input);
        return { proof, vrfOutput: toSearchKey(output) };
      });
    },
  };
}

/**
 * Opens the log in a store. The private keys must be those of the configuration.
 * @example
 * ```js
 * import { memoryStore, openLog } from 'airlock-tee/kt';
 * const log = openLog({ config, signatureKey, vrfKey, store: memoryStore() });
 * ```
 */
export function openLog(options: LogOptions): Log {
  const { config, store, clock = Date.now, random = randomBytes } = options;
  const signer = config.suite.signer(options.signatureKey);
  const vrf = config.suite.vrf.prover(options.vrfKey);
  const signs = equal(signer.publicKey, config.signaturePublicKey);
  if (!signs || !equal(vrf.publicKey, config.vrfPublicKey)) {
    throw new InputError('KEY_INVALID', "these are not the keys in the log's configuration");
  }
  if (!outlastsWindow(config)) throw new InputError('CONFIG_INVALID', LIFETIME_RULE);
  return { config, store, clock, random, signer, ...cachedVrf(vrf) };
}

export async function readHead(config: Configuration, reader: KeyValueReader): Promise<Head> {
  const id = configurationId(config);
  const head = await heads.find(reader, null);
  if (head && !equal(head.configurationId, id)) {
    throw new InputError('CONFIG_INVALID', 'the store holds a log with another configuration');
  }
  return head ?? { configurationId: id, size: 0, auditorTreeHead: undefined };
}

export async function readTree(reader: KeyValueReader, size: number): Promise<RetainedTree> {
  const values = fullSubtrees(size).map((subtree) => logNodes.get(reader, subtree));
  return { size, fullSubtrees: await Promise.all(values) };
}

export interface Snapshot {
  size: number;
  /** The size that the user advertised, or 0. */
  last: number;
  fullTreeHead: FullTreeHead;
}

/** A caller that has seen more entries than there are has seen a rollback or a fork. */
export function checkNotAhead(seen: number, size: number): void {
  if (seen <= size) return;
  const problem = `the log has ${size} entries, and ${seen} were seen earlier`;
  throw new VerificationError('KT_INCONSISTENT', problem);
}

/** Refuses a request that no response could satisfy. */
export function checkServable(
  { config }: Log,
  { size, auditorTreeHead }: { size: number; auditorTreeHead: AuditorTreeHead | undefined },
  last: number | undefined,
): void {
  if (last === 0) throw new InputError('BAD_REQUEST', 'no tree head has size 0');
  checkNotAhead(last ?? 0, size);
  if (config.mode === 'thirdPartyAuditing' && !auditorTreeHead) {
    throw new ServiceError('KT_UNAVAILABLE', 'the auditor has not signed a tree head yet');
  }
}

/** The log as it is, or as it was when it had `atSize` entries. */
export async function takeSnapshot(
  log: Log,
  last: number | undefined,
  atSize?: number,
): Promise<Snapshot> {
  const head = await readHead(log.config, log.store);
  if (head.size === 0) throw new ServiceError('KT_UNAVAILABLE', 'the log has no entries yet');
  const size = atSize ?? head.size;
  if (size < 1 || size > head.size) {
    throw new InputError('BAD_REQUEST', `the log has never had ${size} entries`);
  }
  const { auditorTreeHead } = size === head.size ? head : await entries.get(log.store, size);
  checkServable(log, { size, auditorTreeHead }, last);
  if (last === size) return { size, last, fullTreeHead: { type: 'same' } };
  const { signature } = await entries.get(log.store, size - 1);
  const treeHead = { treeSize: size, signature };
  return { size, last: last ?? 0, fullTreeHead: { type: 'updated', treeHead, auditorTreeHead } };
}
