// All the monitoring that a user's state calls for, in as many requests as it takes.
import type { MonitorLabel } from '../messages.js';
import { checkOwnVersions, verifyMonitor } from './monitor.js';
import { type Connection, findOwnVersion, searchLabel } from './operations.js';
import { labelState, lastOf, type Ownership, type UserState } from './state.js';

/** With this few map entries to a request, a proof fits the draft's 255 timestamps and ladders. */
const ENTRIES_PER_REQUEST = 4;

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

async function checkDistinguished(connection: Connection, start: UserState, label: Uint8Array) {
  for (let state = start; ; ) {
    const rightmost = labelState(state, label).owner?.rightmost;
    const result = await monitorOnce(connection, state, [{ label, entries: [], rightmost }]);
    state = result.state;
    if (result.unfinished.length === 0) return state;
  }
}

async function monitorAsOwner(
  connection: Connection,
  start: UserState,
  label: Uint8Array,
  since: number,
) {
  // The search proves any version that the owner did not make, even one too new to be in a
  // distinguished entry.
  let { state } = await searchLabel(connection, start, label);
  checkOwnVersions(state, label);
  state = await checkDistinguished(connection, state, label);
  const { made, rightmost } = labelState(state, label).owner as Ownership;
  // A search by number passes through entries older than the ownership.
  for (const { version } of made.filter(({ position }) => position >= since)) {
    ({ state } = await findOwnVersion(connection, state, label, version));
  }
  const wentBack = labelState(state, label).owner?.rightmost !== rightmost;
  return wentBack ? checkDistinguished(connection, state, label) : state;
}

/**
 * Does all the monitoring that the state calls for, and moves it to the newest tree head.
 * @example
 * ```js
 * import { monitorLabels } from 'airlock-tee/kt';
 * const next = await monitorLabels(connection, state); // Keep it for the next call.
 * ```
 */
export async function monitorLabels(connection: Connection, start: UserState): Promise<UserState> {
  // The head comes first, so that a fork is reported as one and not as a refused request.
  let state = await updateHead(connection, start);
  for (const { label, owner } of start.labels) {
    if (owner) state = await monitorAsOwner(connection, state, label, owner.rightmost);
    state = await monitorAsContact(connection, state, label);
  }
  return state;
}
