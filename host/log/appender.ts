import { AirlockError, messageOf, ServiceError } from '../../protocol/errors.js';
import type { LogStore, StoredEntry } from '../store/store.js';
import { type Change, Draft, type LogView } from './draft.js';

/** Decides a change from the log as all earlier changes leave it. If it throws, only it fails. */
export type Write = (log: LogView) => Promise<Change>;

interface Queued {
  write: Write;
  resolve(entries: StoredEntry[]): void;
  reject(error: unknown): void;
}

/**
 * Group commit with no timer: a lone write is committed at once, and the writes that arrive
 * during one flush share the next.
 */
export class Appender {
  readonly #store: LogStore;
  #queue: Queued[] = [];
  #running: Promise<void> | undefined;

  constructor(store: LogStore) {
    this.#store = store;
  }

  /** Writes are applied in the order of the calls. Resolves once the entries are durable. */
  append(write: Write): Promise<StoredEntry[]> {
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
      const group = this.#queue;
      this.#queue = [];
      await this.#commit(group).catch((cause: unknown) => {
        const error =
          cause instanceof AirlockError
            ? cause
            : new ServiceError('STORE_FAILED', `cannot write to the log: ${messageOf(cause)}`, {
                cause,
              });
        for (const { reject } of group) reject(error);
      });
    }
    this.#running = undefined;
  }

  async #commit(group: readonly Queued[]): Promise<void> {
    const draft = await Draft.begin(this.#store);
    const applied: [Queued, StoredEntry[]][] = [];
    for (const queued of group) {
      try {
        applied.push([queued, draft.apply(await queued.write(draft))]);
      } catch (error) {
        queued.reject(error);
      }
    }
    const batch = draft.toBatch();
    if (batch.nodes.length > 0) await this.#store.commit(batch);
    for (const [{ resolve }, entries] of applied) resolve(entries);
  }
}
