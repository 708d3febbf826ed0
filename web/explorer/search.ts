// Reads the log backwards from its newest entry, and keeps what a filter chooses.
import { entryKind } from '../../protocol/log-entry.js';
import type { AuditCounts } from '../../verifier/audit/counts.js';
import { type AppliedFilter, appliedFilter, type Filter } from '../../verifier/audit/filter.js';
import type { AuditRow } from '../../verifier/audit/rows.js';
import { Selection } from '../../verifier/audit/selection.js';
import { claimedEntries, type EnclaveIds, enclaveOf, noteEnclaves } from './claims.js';
import { getEntries } from './relay.js';

/** The most entries that a relay sends at once. */
const BATCH = 256n;

export interface Found {
  row: AuditRow;
  bytes: Uint8Array;
}

export class Search {
  readonly filter: AppliedFilter | null;
  readonly total: bigint;
  /** The number of the oldest entry that has been read. */
  oldest: bigint;
  readonly #found: Found[] = [];
  readonly #selection: Selection;
  readonly #enclaves: EnclaveIds = new Map();

  /** `evidence` has the entries of the connected enclaves, which may lie far back. */
  constructor(filter: Filter, total: bigint, evidence: readonly Uint8Array[]) {
    this.filter = appliedFilter(filter);
    this.total = total;
    this.oldest = total;
    this.#selection = new Selection(filter);
    noteEnclaves(evidence, this.#enclaves);
  }

  get length(): number {
    return this.#found.length;
  }

  counts(): AuditCounts {
    return this.#selection.counts();
  }

  /** The newest first. */
  slice(start: number, end: number): Found[] {
    return this.#found.slice(start, end).map(({ row, bytes }) => {
      const enclave = row.kind === 'receipt' ? enclaveOf(bytes, this.#enclaves) : row.enclave;
      const status = row.status === 'ok' ? 'unchecked' : row.status;
      return { row: { ...row, enclave, status }, bytes };
    });
  }

  /** Reads one more batch. Wait for it before asking for the next. */
  async readOlder(): Promise<void> {
    const start = this.oldest > BATCH ? this.oldest - BATCH : 0n;
    const batch = await getEntries(start, this.oldest);
    // A decision that opens the batch is left for the next one, which has its receipt.
    const skipped = start > 0n && batch[0] && entryKind(batch[0]) === 'envelope' ? 1 : 0;
    const entries = claimedEntries(batch.slice(skipped), start + BigInt(skipped));
    const rows = [...this.#selection.add(entries), ...this.#selection.end()];
    for (const row of rows.reverse())
      this.#found.push({ row, bytes: batch[Number(row.entry - start)] as Uint8Array });
    noteEnclaves(batch, this.#enclaves);
    this.oldest = start + BigInt(skipped);
  }
}
