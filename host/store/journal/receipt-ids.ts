// Every inference adds a record under its receipt's random id. The index does not copy these, as it
// does other records: it leads from the id's first 48 bits to the blocks that change such a record.
import type { Scatter } from '../lmdb/scatter.js';
import type { StoredRecord } from '../store.js';
import { nameOf } from './backlog.js';
import type { RecordChange } from './block.js';

const PREFIX = 'receipt/';
const NAME = /^receipt\/[0-9a-f]{32}$/;
const DIGITS = 12;

export interface ReceiptIds {
  record(name: string, key: number): Uint8Array | undefined;
  /** In order, from the name `start` on. */
  records(start: string): Iterable<StoredRecord>;
}

/** Undefined for any other record. */
export function receiptKey(name: string): number | undefined {
  if (!NAME.test(name)) return undefined;
  return Number.parseInt(name.slice(PREFIX.length, PREFIX.length + DIGITS), 16);
}

/** Whether every receipt's record sorts after `name`. */
export function precedesReceipts(name: string): boolean {
  return name < PREFIX;
}

export function receiptIds(
  places: Scatter,
  changesAt: (offset: number) => readonly RecordChange[],
): ReceiptIds {
  /** The records whose ids begin with `key`, as the last of the blocks leaves them. */
  function recordsOf(key: number, offsets: readonly number[]): Map<string, RecordChange> {
    const start = Buffer.from(startOf(key));
    const changes = offsets
      .toSorted((a, b) => a - b)
      .flatMap((offset) => changesAt(offset))
      .filter(([name]) => start.every((byte, at) => byte === name[at]))
      .map((change) => [nameOf(change[0]), change] as const);
    return new Map(changes.filter(([name]) => NAME.test(name)));
  }

  function* groups(first: number): Generator<Map<string, RecordChange>> {
    let [present, offsets] = [first, [] as number[]];
    for (const [key, offset] of places.from(first)) {
      if (key !== present) {
        yield recordsOf(present, offsets);
        [present, offsets] = [key, []];
      }
      offsets.push(offset);
    }
    yield recordsOf(present, offsets);
  }

  return {
    record: (name, key) => recordsOf(key, places.valuesOf(key)).get(name)?.[1],
    *records(start) {
      for (const group of groups(lastKeyUpTo(start)))
        for (const name of [...group.keys()].sort()) {
          const [key, value] = group.get(name) as RecordChange;
          if (name >= start && value !== undefined) yield [key, value];
        }
    },
  };
}

function startOf(key: number): string {
  return PREFIX + key.toString(16).padStart(DIGITS, '0');
}

/** No record of a lower key sorts at or after `name`. */
function lastKeyUpTo(name: string): number {
  let key = 0;
  for (let step = 16 ** DIGITS / 2; step >= 1; step /= 2)
    if (startOf(key + step) <= name) key += step;
  return key;
}
