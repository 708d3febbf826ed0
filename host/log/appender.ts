import { type AirlockError, ServiceError } from '../../protocol/errors.js';
import { storeFailure } from '../store/failure.js';
import type { Batch, Store, StoredEntry, StoreReader } from '../store/store.js';
import { type Change, Draft, type LogView, type Tree } from './draft.js';

/** Decides a change from the log as all earlier changes leave it. If it throws, only it fails. */
export type Write = (log: LogView) => Promise<Change>;

/** An entry that is durable, with the state of the log that first held it. */
export interface LoggedEntry extends StoredEntry {
  tree: Tree;
}

/** Hears of each group that had something to write: how many entries, or why it failed. */
export type CommitObserver = (outcome: number | AirlockError, seconds: number) => void;

interface Queued {
  write: Write;
  resolve(entries: LoggedEntry[]): void;
  reject(error: unknown): void;
}

/**
 * Group commit with no timer: a lone write is committed at once, and the writes that arrive
 * during one flush share the next.
 */
export class Appender {
  readonly #store: Store;
  readonly #observe: CommitObserver;
  readonly #queue: Queued[] = [];
  #running: Promise<void> | undefined;
  #committed: Draft | undefined;

  constructor(store: Store, observe: CommitObserver = () => {}) {
    this.#store = store;
    this.#observe = observe;
  }

  /** Writes are applied in the order of the calls. Resolves once the entries are durable. */
  append(write: Write): Promise<LoggedEntry[]> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ write, resolve, reject });
      this.#running ??= this.#run();
    });
  }

  /** Resolves when nothing is queued or being flushed. */
  async idle(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (this.#queue.length > 0) {
      const group = this.#queue.splice(0);
      const started = performance.now();
      const outcome = await this.#commit(group).catch((cause: unknown) => {
        const error = storeFailure('write to the log', cause);
        for (const { reject } of group) reject(error);
        return error;
      });
      if (outcome !== 0) this.#observe(outcome, (performance.now() - started) / 1000);
    }
    this.#running = undefined;
  }

  /** Gives the number of entries. */
  async #commit(group: Queued[]): Promise<number> {
    const applied: [Queued, LoggedEntry[]][] = [];
    let written: Draft | undefined;
    await this.#store.update(async (store): Promise<Batch> => {
      const draft = await this.#begin(store);
      // Those that came while another relay held the log need not wait for a further turn.
      for (const late of this.#queue.splice(0)) group.push(late);
      for (const queued of group) {
        try {
          const entries = draft.apply(await queued.write(draft));
          applied.push([
            queued,
            entries.map(({ index, hash, bytes }) => ({ index, hash, bytes, tree: draft })),
          ]);
        } catch (error) {
          queued.reject(error);
        }
      }
      written = draft;
      return draft.toBatch();
    });
    this.#committed = written;
    for (const [{ resolve }, entries] of applied) resolve(entries);
    return applied.reduce((sum, [, entries]) => sum + entries.length, 0);
  }

  /** A database can go back, as when a replica that lagged takes over. To append then is to fork. */
  async #begin(store: StoreReader): Promise<Draft> {
    const draft = (await this.#committed?.next(store)) ?? (await Draft.begin(store));
    const before = this.#committed?.size ?? 0n;
    if (draft.size >= before) return draft;
    const message = `the store has gone back from ${before} to ${draft.size} nodes`;
    throw new ServiceError('STORE_CONFLICT', message);
  }
}
