// Whole operations: build the request, send it through a transport, verify the response.
import { InputError, PolicyError, VerificationError } from '../../errors.js';
import type { Clock } from '../../time.js';
import type { Configuration } from '../config.js';
import { ExpiryError, expiredVersion } from '../expiry.js';
import { checkLabel, describeLabel } from '../label.js';
import {
  ExpiryProof,
  type MonitorRequest,
  type MonitorResponse,
  type SearchRequest,
  type SearchResponse,
  type UpdateRequest,
  type UpdateResponse,
} from '../messages.js';
import { decode } from '../tls.js';
import {
  type Expiry,
  type SearchResult,
  verifyExpiry,
  verifySearch,
  verifyUpdate,
} from './search.js';
import { greatestKnown, labelState, lastOf, ownFrom, type UserState } from './state.js';

/** How a user reaches a log. Nothing that it returns is trusted. */
export interface Transport {
  /** `atSize` asks for a proof against an earlier tree head. An expiry is an `ExpiryError`. */
  search(request: SearchRequest, atSize?: number): Promise<SearchResponse>;
  /** With `asVersion`, the log refuses the update unless it becomes that version. */
  update(request: UpdateRequest, asVersion?: number): Promise<UpdateResponse>;
  monitor(request: MonitorRequest): Promise<MonitorResponse>;
}

export interface Connection {
  config: Configuration;
  transport: Transport;
  clock: Clock;
}

/** An expiry that has been verified, and the encoded proof of it. */
type Expired = Expiry & { proof: Uint8Array };

/** An expiry must be proved. No denial can be, but some can be disproved. */
function judgeRefusal(
  { config, clock }: Connection,
  state: UserState,
  { label, version }: SearchRequest,
  cause: unknown,
): Expired {
  const hidden = (problem: string) =>
    new VerificationError('KT_VERSION_HIDDEN', problem, { cause });
  const denied = cause instanceof InputError && cause.code === 'NOT_FOUND';
  if (denied && greatestKnown(labelState(state, label)) >= (version ?? 0)) {
    throw hidden(`the log denies a version of ${describeLabel(label)} that it showed earlier`);
  }
  if (!(cause instanceof PolicyError && cause.code === 'KT_VERSION_EXPIRED')) throw cause;
  if (config.maximumLifetime === undefined || version === undefined) {
    throw hidden(`the log withholds a version of ${describeLabel(label)} that cannot expire`);
  }
  if (!(cause instanceof ExpiryError)) {
    const claim = `version ${version} of ${describeLabel(label)} has expired`;
    throw hidden(`the log gives no proof that ${claim}; if its software is old, it cannot`);
  }
  const proof = decode(ExpiryProof(config), cause.proof, 'the proof of expiry');
  return { ...verifyExpiry(config, state, { label, version }, proof, clock()), proof: cause.proof };
}

/** As `searchLabel`, but a proved expiry is a result, with no `value` and with a new state. */
export async function searchOrExpiry(
  connection: Connection,
  state: UserState,
  label: Uint8Array,
  version?: number,
): Promise<SearchResult | Expired> {
  const { config, transport, clock } = connection;
  checkLabel(label);
  const request = { last: lastOf(state), label, version };
  let response: SearchResponse;
  try {
    response = await transport.search(request);
  } catch (cause) {
    return judgeRefusal(connection, state, request, cause);
  }
  return verifySearch(config, state, request, response, clock());
}

/**
 * Looks up one version of a label, or its greatest.
 * @example
 * ```js
 * import { NEW_USER, searchLabel } from 'airlock-tee/kt';
 * const label = new TextEncoder().encode('alice');
 * const { value, version, state } = await searchLabel(connection, NEW_USER, label);
 * ```
 */
export async function searchLabel(
  connection: Connection,
  state: UserState,
  label: Uint8Array,
  version?: number,
): Promise<SearchResult> {
  const found = await searchOrExpiry(connection, state, label, version);
  if ('value' in found) return found;
  throw expiredVersion(found.version, found.proof);
}

/**
 * Searches for an owner's version by its number, as a reader would. As entries expire, such
 * searches start further right, at distinguished entries. So the owner must check each of those
 * from the entry where this one ends, even if that is older than its ownership.
 */
export async function findOwnVersion(
  connection: Connection,
  state: UserState,
  label: Uint8Array,
  version: number,
): Promise<SearchResult | Expiry> {
  const found = await searchOrExpiry(connection, state, label, version);
  if (connection.config.maximumLifetime === undefined) return found;
  return { ...found, state: ownFrom(found.state, label, found) };
}

/** By the owner's first monitoring, the entries that hold a forgery of it might have expired. */
async function findNewVersion(
  connection: Connection,
  made: SearchResult,
  label: Uint8Array,
): Promise<SearchResult> {
  const found = await findOwnVersion(connection, made.state, label, made.version);
  if ('value' in found) return { ...made, state: found.state, timestamp: found.timestamp };
  const problem = `the new version of ${describeLabel(label)} is in an entry that has expired`;
  throw new VerificationError('KT_VERSION_HIDDEN', problem);
}

/**
 * Publishes a new version of a label. The new state owns the label, and should be monitored.
 * @example
 * ```js
 * import { updateLabel } from 'airlock-tee/kt';
 * const { version, state: next } = await updateLabel(connection, state, label, value);
 * ```
 */
export async function updateLabel(
  connection: Connection,
  state: UserState,
  label: Uint8Array,
  value: Uint8Array,
  asVersion?: number,
): Promise<SearchResult> {
  const { config, transport, clock } = connection;
  checkLabel(label);
  const request = { last: lastOf(state), label, value };
  const response = await transport.update(request, asVersion);
  const result = verifyUpdate(config, state, request, response, clock());
  if (result.version !== (asVersion ?? result.version)) {
    const problem = `the log stored version ${asVersion} as ${result.version}`;
    throw new VerificationError('KT_INCONSISTENT', problem);
  }
  return config.maximumLifetime === undefined ? result : findNewVersion(connection, result, label);
}
