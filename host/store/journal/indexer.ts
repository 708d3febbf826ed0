import type { Index } from '../lmdb/index-tables.js';
import { Backlog } from './backlog.js';
import type { Block } from './block.js';

/** Appends wait when the index is this many full backlogs behind. */
const MAX_LOAD = 8;

/** Keeps the index close behind the journal, and what it lacks in memory. */
export class Indexer {
  readonly #index: Index;
  readonly #onFailure: (error: unknown) => void;
  #open = new Backlog();
  #backlogs: readonly Backlog[] = [this.#open];
  #running: Promise<void> | undefined;
  /** After a failure, the next try waits for a further full backlog. */
  #failedLoad = 0;

  constructor(index: Index, onFailure: (error: unknown) => void) {
    this.#index = index;
    this.#onFailure = onFailure;
  }

  get backlogs(): readonly Backlog[] {
    return this.#backlogs;
  }

  add(blocks: readonly Block[]): void {
    this.#open.add(blocks);
  }

  /** Gives backlogs that will not change. */
  freeze(): readonly Backlog[] {
    const frozen = this.#backlogs.filter(({ last }) => last !== undefined);
    this.#open = new Backlog();
    this.#backlogs = [...frozen, this.#open];
    return frozen;
  }

  /** Starts on a full backlog, in the background. */
  tend(): void {
    if (this.#load() >= this.#failedLoad + 1 && !this.#running)
      this.#commit().catch(this.#onFailure);
  }

  /** Gives a promise if nothing more may be added until it resolves. */
  pace(): Promise<void> | undefined {
    return this.#load() >= MAX_LOAD ? this.catchUp() : undefined;
  }

  async catchUp(): Promise<void> {
    while (this.#running) await this.#running;
    await this.#commit();
  }

  #load(): number {
    return this.#backlogs.reduce((sum, backlog) => sum + backlog.load, 0);
  }

  /** If it fails, the backlogs stay for the next try. */
  #commit(): Promise<void> {
    const frozen = this.freeze();
    this.#failedLoad = this.#load();
    const done = this.#index.add(frozen).then(() => {
      this.#backlogs = this.#backlogs.slice(frozen.length);
      this.#failedLoad = 0;
    });
    const ended = (): void => {
      this.#running = undefined;
    };
    this.#running = done.then(ended, ended);
    return done;
  }
}
