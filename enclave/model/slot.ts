import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { ModelFiles } from './files.js';
import type { Job, JobResult, Signature } from './model.js';
import type { Failure, Reply } from './worker.js';

export function errorOf({ code, message }: Failure): Error {
  return code ? new InputError(code, message) : new ServiceError('INTERNAL', message);
}

/** One worker with one batch of jobs at a time. If it dies, the next batch starts another. */
export class Slot {
  readonly #files: ModelFiles;
  #worker: Worker | undefined;
  #settle: (reply: Reply<unknown>) => void = () => {};
  #closed = false;

  constructor(files: ModelFiles) {
    this.#files = files;
  }

  async start(): Promise<Signature> {
    if (this.#closed) throw new ServiceError('ENCLAVE_UNAVAILABLE', 'the enclave has shut down');
    const entry = createRequire(import.meta.url).resolve('#model-worker');
    const worker = new Worker(entry, { workerData: this.#files.contents, execArgv: [] });
    let reason = 'it exited';
    this.#worker = worker
      .on('message', (reply: Reply<unknown>) => this.#settle(reply))
      .on('error', (error) => {
        reason = error.message;
      })
      .on('exit', () => {
        this.#worker = undefined;
        this.#settle({ code: undefined, message: `the model's worker stopped: ${reason}` });
      });
    return this.#nextReply<Signature>().catch(async (error: unknown) => {
      await worker.terminate();
      throw error;
    });
  }

  async run(jobs: readonly Job[]): Promise<Reply<JobResult>[]> {
    if (this.#worker === undefined) await this.start();
    this.#worker?.postMessage(jobs);
    return this.#nextReply();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#worker?.terminate();
  }

  #nextReply<T>(): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#settle = (reply) => {
        if ('value' in reply) resolve(reply.value as T);
        else reject(errorOf(reply));
      };
    });
  }
}
