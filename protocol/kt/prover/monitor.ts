// The log's side of "Monitor".
import { toHex } from '../../bytes.js';
import { InputError } from '../../errors.js';
import type { MonitorLabel, MonitorRequest, MonitorResponse } from '../messages.js';
import { rightAncestors } from '../search-tree.js';
import type { MonitorMapEntry } from '../structures.js';
import { distinguishedOnPath, rightmostDistinguished } from '../traversal/distinguished.js';
import { monitor } from '../traversal/monitor.js';
import { runAsync } from '../traversal/source.js';
import { updateView } from '../traversal/view.js';
import { type Log, type Snapshot, takeSnapshot } from './log.js';
import { proofWriter } from './proof-writer.js';
import { greatestVersionAt, versions } from './tables.js';

const bad = (problem: string) => new InputError('BAD_REQUEST', problem);

/** Whether `position` is the first entry to hold the version, or is above it and to its right. */
async function isOnPath(
  log: Log,
  size: number,
  label: Uint8Array,
  { position, version }: MonitorMapEntry,
): Promise<boolean> {
  const first = (await versions.find(log.store, { label, version }))?.position ?? size;
  return first < size && [first, ...rightAncestors(first, size)].includes(position);
}

async function isValidRightmost(
  log: Log,
  snapshot: Snapshot,
  label: Uint8Array,
  position: number,
): Promise<boolean> {
  const { config, store } = log;
  const { size } = snapshot;
  const first = (await versions.find(store, { label, version: 0 }))?.position ?? size;
  if (first >= size || position >= size) return false;
  // The timestamps that this reads are no part of the response.
  const source = proofWriter(log, snapshot);
  if (position < first - 1) {
    const tree = { config, size: first + 1 };
    return position === (await runAsync(rightmostDistinguished(tree), source));
  }
  const distinguished = await runAsync(distinguishedOnPath({ config, size }, position), source);
  if (distinguished.includes(position)) return true;
  // An owner's first request names the entry in which it saw its own version, or the one before.
  for (const at of [position, position + 1].filter((each) => each < size)) {
    const version = await greatestVersionAt(store, label, at);
    if (await isOnPath(log, size, label, { position: at, version })) return true;
  }
  return false;
}

async function checkLabel(log: Log, snapshot: Snapshot, request: MonitorLabel): Promise<void> {
  const { label, entries, rightmost } = request;
  if (new Set(entries.map(({ version }) => version)).size < entries.length) {
    throw bad('a version is monitored twice');
  }
  let previous = -1;
  for (const entry of entries) {
    if (entry.position <= previous) throw bad('monitored positions must be in ascending order');
    if (!(await isOnPath(log, snapshot.size, label, entry))) {
      throw bad(`entry ${entry.position} is not on the path of version ${entry.version}`);
    }
    previous = entry.position;
  }
  if (rightmost !== undefined && !(await isValidRightmost(log, snapshot, label, rightmost))) {
    throw bad(`an owner of this label cannot start from entry ${rightmost}`);
  }
}

export async function proveMonitor(log: Log, request: MonitorRequest): Promise<MonitorResponse> {
  const { labels } = request;
  if (new Set(labels.map(({ label }) => toHex(label))).size < labels.length) {
    throw bad('a label is monitored twice');
  }
  const snapshot = await takeSnapshot(log, request.last);
  const { size, last, fullTreeHead } = snapshot;
  const writer = proofWriter(log, snapshot);
  await runAsync(updateView(last, size), writer);
  for (const label of labels) {
    await checkLabel(log, snapshot, label);
    await runAsync(monitor({ config: log.config, size }, label), writer);
  }
  const labelVersions = labels
    .filter(({ rightmost }) => rightmost !== undefined)
    .map(({ label }) => writer.ownedVersions(label));
  return { fullTreeHead, labelVersions, monitor: await writer.finish() };
}
