import type { Worker } from 'node:worker_threads';
import { ServiceError } from '../../../protocol/errors.js';
import type { LoadedModel } from '../load.js';
import { createBrake } from '../runtime/run.js';
import type { Done, Reply, Work, WorkerData } from './messages.js';
import { lendSplitter } from './shared-splitter.js';
import { spawn } from './spawn.js';

/** A tokenizer up to this size in JSON is copied to each worker, which saves two hops a request. */
export const OWN_TOKENIZER_LENGTH = 1 << 20;

/** One worker with one batch of jobs at a time. If it dies, the next batch starts another. */
export class Slot {
  readonly #model: LoadedModel;
  readonly #brake = createBrake();
  readonly #started = new Int32Array(new SharedArrayBuffer(4));
  #worker: Worker | undefined;
  #settle: (outcome: Reply<Done>[] | Error) => void = () => {};

  constructor(model: LoadedModel) {
    this.#model = model;
  }

  /** Does nothing if the worker is running. */
  async start(): Promise<void> {
    if (this.#worker !== undefined) return;
    const { plan, tokenizer: loaded, splitter } = this.#model;
    const own = loaded !== undefined && loaded.source.json.length <= OWN_TOKENIZER_LENGTH;
    const tokenizer = own ? loaded.source : lendSplitter(splitter);
    const workerData: WorkerData = {
      plan,
      brake: this.#brake.options,
      started: this.#started,
      tokenizer,
    };
    this.#worker = spawn(workerData, (error) => {
      this.#worker = undefined;
      this.#settle(error);
    }).on('message', (replies: Reply<Done>[]) => this.#settle(replies));
    await this.#nextReplies();
  }

  /** Gives a reply for each job that was started. */
  run(jobs: readonly Work[]): Promise<Reply<Done>[]> {
    if (this.#worker === undefined)
      throw new ServiceError('ENCLAVE_UNAVAILABLE', "the model's worker has stopped");
    this.#brake.lift();
    Atomics.store(this.#started, 0, 0);
    this.#worker.postMessage(jobs);
    return this.#nextReplies();
  }

  /** Lets no further job of the batch start. Gives the place of the last that did, or -1. */
  cut(): number {
    return Atomics.exchange(this.#started, 0, -1) - 1;
  }

  /** Makes the rest of the batch fail as soon as it can. */
  stop(): void {
    this.#brake.apply();
  }

  async close(): Promise<void> {
    this.stop();
    await this.#worker?.terminate();
    this.#brake.close();
  }

  #nextReplies(): Promise<Reply<Done>[]> {
    return new Promise((resolve, reject) => {
      this.#settle = (outcome) => (outcome instanceof Error ? reject(outcome) : resolve(outcome));
    });
  }
}
