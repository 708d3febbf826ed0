// Whole operations: build the request, send it through a transport, verify the response.
import { InputError, PolicyError, VerificationError } from '../../errors.js';
import type { Clock } from '../../time.js';
import type { Configuration } from '../config.js';
import { checkLabel, describeLabel } from '../label.js';
import type {
  MonitorRequest,
  MonitorResponse,
  SearchRequest,
  SearchResponse,
  UpdateRequest,
  UpdateResponse,
} from '../messages.js';
import { type SearchResult, verifySearch, verifyUpdate } from './search.js';
import { greatestKnown, labelState, lastOf, type UserState } from './state.js';

/** How a user reaches a log. Nothing that it returns is trusted. */
export interface Transport {
  /** `atSize` asks for a proof against an earlier tree head. */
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

export function isExpiry(error: unknown): boolean {
  return error instanceof PolicyError && error.code === 'KT_VERSION_EXPIRED';
}

/** No refusal is proved. Some can be disproved. */
function judgeRefusal(
  config: Configuration,
  state: UserState,
  request: SearchRequest,
  cause: unknown,
): unknown {
  const { label, version } = request;
  const hidden = (problem: string) =>
    new VerificationError('KT_VERSION_HIDDEN', problem, { cause });
  const denied = cause instanceof InputError && cause.code === 'NOT_FOUND';
  if (denied && greatestKnown(labelState(state, label)) >= (version ?? 0)) {
    return hidden(`the log denies a version of ${describeLabel(label)} that it showed earlier`);
  }
  if (isExpiry(cause) && (config.maximumLifetime === undefined || version === undefined)) {
    return hidden(`the log withholds a version of ${describeLabel(label)} that cannot expire`);
  }
  return cause;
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
  { config, transport, clock }: Connection,
  state: UserState,
  label: Uint8Array,
  version?: number,
): Promise<SearchResult> {
  checkLabel(label);
  const request = { last: lastOf(state), label, version };
  const response = await transport.search(request).catch((cause: unknown) => {
    throw judgeRefusal(config, state, request, cause);
  });
  return verifySearch(config, state, request, response, clock());
}

/**
 * An owner's monitoring searches for its versions by number, and a log with a maximum lifetime can
 * refuse that with an unproved expiry. Only now does the owner know that none is possible.
 */
async function findNewVersion(
  connection: Connection,
  made: SearchResult,
  label: Uint8Array,
): Promise<SearchResult> {
  try {
    const { state, timestamp } = await searchLabel(connection, made.state, label, made.version);
    return { ...made, state, timestamp };
  } catch (cause) {
    if (!isExpiry(cause)) throw cause;
    const problem = `the log says that the new version of ${describeLabel(label)} has expired`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem, { cause });
  }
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
