// "User Operations" and "Third Parties". A response's layout depends on the configuration.
import { CombinedTreeProof } from './combined-proof.js';
import type { Configuration } from './config.js';
import {
  AuditorTreeHead,
  Label,
  MonitorMapEntry,
  NodeValue,
  Opening,
  PrefixLeaf,
  PrefixProof,
  Signature,
  TreeHead,
  Value,
} from './structures.js';
import {
  type Codec,
  fixed,
  optional,
  select,
  struct,
  uint8,
  uint16,
  uint32,
  uint64,
  vector,
  when,
} from './tls.js';

const Last = optional(uint64);

export type FullTreeHead =
  | { type: 'same' }
  | { type: 'updated'; treeHead: TreeHead; auditorTreeHead: AuditorTreeHead | undefined };

function FullTreeHead({ mode }: Configuration): Codec<FullTreeHead> {
  const auditorTreeHead = when(mode === 'thirdPartyAuditing', AuditorTreeHead);
  return select<FullTreeHead>({
    same: [1, struct({})],
    updated: [2, struct({ treeHead: TreeHead, auditorTreeHead })],
  });
}

/** The Service Operator's signature, under third-party management only. */
export type UpdatePrefix = Uint8Array | undefined;

function UpdatePrefix({ mode }: Configuration): Codec<UpdatePrefix> {
  return when(mode === 'thirdPartyManagement', Signature);
}

export interface UpdateValue {
  prefix: UpdatePrefix;
  value: Uint8Array;
}

export function UpdateValue(config: Configuration): Codec<UpdateValue> {
  return struct<UpdateValue>({ prefix: UpdatePrefix(config), value: Value });
}

export interface BinaryLadderStep {
  proof: Uint8Array;
  /** All zeros for a version that no lookup in the response finds. */
  commitment: Uint8Array;
}

function BinaryLadder({ suite }: Configuration): Codec<BinaryLadderStep[]> {
  const proof = fixed(suite.vrf.proofLength);
  return vector(uint8, struct<BinaryLadderStep>({ proof, commitment: NodeValue }));
}

export interface SearchRequest {
  last: number | undefined;
  label: Uint8Array;
  version: number | undefined;
}
export const SearchRequest: Codec<SearchRequest> = struct({
  last: Last,
  label: Label,
  version: optional(uint32),
});

export interface SearchResponse {
  fullTreeHead: FullTreeHead;
  version: number | undefined;
  binaryLadder: BinaryLadderStep[];
  search: CombinedTreeProof;
  opening: Uint8Array;
  value: UpdateValue;
}

/**
 * The codec of a search's response, whose form depends on the log's configuration.
 * @example
 * ```js
 * import { encode, SearchResponse } from 'airlock-tee/kt';
 * const bytes = encode(SearchResponse(config), await transport.search(searchRequest));
 * ```
 */
export function SearchResponse(config: Configuration): Codec<SearchResponse> {
  return struct<SearchResponse>({
    fullTreeHead: FullTreeHead(config),
    version: optional(uint32),
    binaryLadder: BinaryLadder(config),
    search: CombinedTreeProof,
    opening: Opening,
    value: UpdateValue(config),
  });
}

/** Not in the draft: a search by number, as far as an expired entry that holds the version. */
export type ExpiryProof = Pick<SearchResponse, 'fullTreeHead' | 'binaryLadder' | 'search'>;

/**
 * The codec of the proof in an `ExpiryError`, whose form depends on the log's configuration.
 * @example
 * ```js
 * import { decode, ExpiryError, ExpiryProof } from 'airlock-tee/kt';
 * await transport.search(searchRequest).catch((error) => {
 *   if (!(error instanceof ExpiryError)) throw error;
 *   console.log(decode(ExpiryProof(config), error.proof, 'the proof').fullTreeHead);
 * });
 * ```
 */
export function ExpiryProof(config: Configuration): Codec<ExpiryProof> {
  return struct<ExpiryProof>({
    fullTreeHead: FullTreeHead(config),
    binaryLadder: BinaryLadder(config),
    search: CombinedTreeProof,
  });
}

export interface UpdateRequest {
  last: number | undefined;
  label: Uint8Array;
  value: Uint8Array;
}
export const UpdateRequest: Codec<UpdateRequest> = struct({
  last: Last,
  label: Label,
  value: Value,
});

export interface UpdateResponse extends Omit<SearchResponse, 'version' | 'value'> {
  version: number;
  prefix: UpdatePrefix;
}

/**
 * The codec of an update's response, whose form depends on the log's configuration.
 * @example
 * ```js
 * import { encode, UpdateResponse } from 'airlock-tee/kt';
 * const bytes = encode(UpdateResponse(config), await transport.update(updateRequest));
 * ```
 */
export function UpdateResponse(config: Configuration): Codec<UpdateResponse> {
  return struct<UpdateResponse>({
    fullTreeHead: FullTreeHead(config),
    version: uint32,
    binaryLadder: BinaryLadder(config),
    search: CombinedTreeProof,
    opening: Opening,
    prefix: UpdatePrefix(config),
  });
}

export interface MonitorLabel {
  label: Uint8Array;
  entries: MonitorMapEntry[];
  rightmost: number | undefined;
}
const MonitorLabel = struct<MonitorLabel>({
  label: Label,
  entries: vector(uint8, MonitorMapEntry),
  rightmost: optional(uint64),
});

export interface MonitorRequest {
  last: number | undefined;
  labels: MonitorLabel[];
}
export const MonitorRequest: Codec<MonitorRequest> = struct({
  last: Last,
  labels: vector(uint8, MonitorLabel),
});

export interface MonitorResponse {
  fullTreeHead: FullTreeHead;
  labelVersions: number[][];
  monitor: CombinedTreeProof;
}

/**
 * The codec of a monitoring response, whose form depends on the log's configuration.
 * @example
 * ```js
 * import { encode, MonitorResponse } from 'airlock-tee/kt';
 * const bytes = encode(MonitorResponse(config), await transport.monitor(monitorRequest));
 * ```
 */
export function MonitorResponse(config: Configuration): Codec<MonitorResponse> {
  return struct<MonitorResponse>({
    fullTreeHead: FullTreeHead(config),
    labelVersions: vector(uint8, vector(uint8, uint32)),
    monitor: CombinedTreeProof,
  });
}

export interface ManagerUpdateRequest {
  request: UpdateRequest;
  signature: Uint8Array;
}
export const ManagerUpdateRequest: Codec<ManagerUpdateRequest> = struct({
  request: UpdateRequest,
  signature: Signature,
});

export interface AuditorUpdate {
  timestamp: number;
  added: PrefixLeaf[];
  removed: PrefixLeaf[];
  proof: PrefixProof;
}
export const AuditorUpdate: Codec<AuditorUpdate> = struct({
  timestamp: uint64,
  added: vector(uint16, PrefixLeaf),
  removed: vector(uint16, PrefixLeaf),
  proof: PrefixProof,
});

/** Not in the draft: an auditor asks for the entries from one position on. */
export interface AuditRequest {
  from: number;
}
export const AuditRequest: Codec<AuditRequest> = struct({ from: uint64 });

/** Not in the draft: a run of log entries for an auditor, and the head that covers the last. */
export interface AuditPage {
  updates: AuditorUpdate[];
  treeHead: TreeHead;
  /** The size of the whole log, so that the auditor knows whether to ask again. */
  logSize: number;
}
export const AuditPage: Codec<AuditPage> = struct({
  updates: vector(uint16, AuditorUpdate),
  treeHead: TreeHead,
  logSize: uint64,
});
