// Whole operations: build the request, send it through a transport, verify the response.
import { InputError, VerificationError } from '../../errors.js';
import type { Clock } from '../../time.js';
import type { Configuration } from '../config.js';
import { checkLabel, describeLabel } from '../label.js';
import type {
  MonitorLabel,
  MonitorRequest,
  MonitorResponse,
  SearchRequest,
  SearchResponse,
  UpdateRequest,
  UpdateResponse,
} from '../messages.js';
import { firstUnexpected, unexpectedVersion, verifyMonitor } from './monitor.js';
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

/** With this few map entries to a request, a proof fits the draft's 255 timestamps and ladders. */
const ENTRIES_PER_REQUEST = 4;

/** Looks up one version of a label, or its greatest. */
export async function searchLabel(
  { config, transport, clock }: Connection,
  state: UserState,
  label: Uint8Array,
  version?: number,
): Promise<SearchResult> {
  checkLabel(label);
  const request = { last: lastOf(state), label, version };
  const response = await transport.search(request).catch((cause: unknown) => {
    const denied = cause instanceof InputError && cause.code === 'NOT_FOUND';
    if (!denied || greatestKnown(labelState(state, label)) < (version ?? 0)) throw cause;
    const problem = `the log denies a version of ${describeLabel(label)} that it showed earlier`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem, { cause });
  });
  return verifySearch(config, state, request, response, clock());
}

export async function updateLabel(
  { config, transport, clock }: Connection,
  state: UserState,
  label: Uint8Array,
  value: Uint8Array,
  asVersion?: number,
): Promise<SearchResult> {
  checkLabel(label);
  const request = { last: lastOf(state), label, value };
  return verifyUpdate(config, state, request, await transport.update(request, asVersion), clock());
}

async function monitorOnce(connection: Connection, state: UserState, labels: MonitorLabel[]) {
  const { config, transport, clock } = connection;
  const request = { last: lastOf(state), labels };
  return verifyMonitor(config, state, request, await transport.monitor(request), clock());
}

/** Moves the state to the newest tree head, and asks about no label. */
export async function updateHead(connection: Connection, state: UserState): Promise<UserState> {
  return (await monitorOnce(connection, state, [])).state;
}

export async function monitorAsContact(
  connection: Connection,
  start: UserState,
  label: Uint8Array,
): Promise<UserState> {
  let state = start;
  for (let below = Infinity; ; ) {
    const entries = labelState(state, label)
      .entries.filter(({ version }) => version < below)
      .slice(-ENTRIES_PER_REQUEST);
    if (!entries[0]) return state;
    below = entries[0].version;
    ({ state } = await monitorOnce(connection, state, [{ label, entries, rightmost: undefined }]));
  }
}

async function monitorAsOwner(connection: Connection, start: UserState, label: Uint8Array) {
  // The search proves any version that the owner did not make, even one too new to be in a
  // distinguished entry.
  let { state } = await searchLabel(connection, start, label);
  const unexpected = firstUnexpected(labelState(state, label));
  if (unexpected !== undefined) throw unexpectedVersion(label, unexpected);
  for (;;) {
    const rightmost = labelState(state, label).owner?.rightmost;
    const result = await monitorOnce(connection, state, [{ label, entries: [], rightmost }]);
    state = result.state;
    if (result.unfinished.length === 0) return state;
  }
}

/** Does all the monitoring that the state calls for, and moves it to the newest tree head. */
export async function monitorLabels(connection: Connection, start: UserState): Promise<UserState> {
  // The head comes first, so that a fork is reported as one and not as a refused request.
  let state = await updateHead(connection, start);
  for (const { label, owner } of start.labels) {
    if (owner) state = await monitorAsOwner(connection, state, label);
    state = await monitorAsContact(connection, state, label);
  }
  return state;
}
