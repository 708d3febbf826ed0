// Turns entries into rows, and lists and counts those that a filter chooses.
import { type AuditCounts, Counter } from './counts.js';
import type { AuditedEntry, Fact } from './facts.js';
import { type Filter, inPeriod, matches } from './filter.js';
import { HIDDEN, UNKNOWN } from './labels.js';
import { type AuditRow, datedRow } from './rows.js';

export class Selection {
  readonly #filter: Filter;
  readonly #counter = new Counter();
  #before: Fact | undefined;
  #waiting: AuditedEntry | undefined;

  constructor(filter: Filter) {
    this.#filter = filter;
  }

  /** Takes the next entries. The last one's row comes later, since it may need the entry after it. */
  add(entries: readonly AuditedEntry[]): AuditRow[] {
    return entries.flatMap((entry) => this.#advance(entry));
  }

  /** Gives the last row. Entries that are added after this start a new stretch of the log. */
  end(): AuditRow[] {
    return this.#advance(undefined);
  }

  counts(): AuditCounts {
    return this.#counter.counts();
  }

  #advance(next: AuditedEntry | undefined): AuditRow[] {
    const entry = this.#waiting;
    const rows = entry ? this.#choose(entry, next?.fact) : [];
    this.#before = entry?.fact;
    this.#waiting = next;
    return rows;
  }

  #choose(entry: AuditedEntry, after: Fact | undefined): AuditRow[] {
    const [filter, counter] = [this.#filter, this.#counter];
    const dated = datedRow(entry, this.#before, after);
    const { row, at } = dated;
    if (entry.fact.kind === 'envelope' && inPeriod(filter, at))
      counter.unlogged += entry.fact.unlogged ?? 0;
    if (matches(filter, dated)) {
      counter.add(row);
      return [row];
    }
    const nameless = row.counted && (row.caller === HIDDEN || row.caller === UNKNOWN);
    const seeksName = filter.caller !== HIDDEN && filter.caller !== UNKNOWN;
    if (nameless && seeksName && matches({ ...filter, caller: undefined }, dated))
      counter.unattributed += 1;
    // No filter hides a fault.
    return entry.problems.length > 0 ? [row] : [];
  }
}
