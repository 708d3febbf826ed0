import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { InputError, ServiceError } from '../../protocol/errors.js';
import type { ModelFiles } from './files.js';
import type { Job, JobResult, Signature } from './model.js';
import type { Reply } from './worker.js';

export interface ModelRunner {
  readonly signature: Signature;
  run(job: Job): Promise<JobResult>;
}

/** Runs the model in worker threads, because the runtime blocks the thread that calls it. */
export class ModelPool implements ModelRunner {
  readonly signature: Signature;
  readonly #slots: Slot[];
  readonly #idle: Slot[];
  readonly #waiting: ((slot: Slot) => void)[] = [];

  static async start(files: ModelFiles, workers: number): Promise<ModelPool> {
    // onnxruntime uploads telemetry unless the real environment, which only this thread can set, says no.
    process.env.ORT_DISABLE_TELEMETRY = '1';
    const slots = Array.from({ length: workers }, () => new Slot(files));
    const starts = slots.map((slot) => slot.start());
    await Promise.allSettled(starts);
    try {
      const [signature] = await Promise.all(starts);
      return new ModelPool(slots, signature as Signature);
    } catch (error) {
      await Promise.all(slots.map((slot) => slot.close()));
      throw error;
    }
  }

  private constructor(slots: Slot[], signature: Signature) {
    this.signature = signature;
    this.#slots = slots;
    this.#idle = [...slots];
  }

  async run(job: Job): Promise<JobResult> {
    const slot =
      this.#idle.pop() ?? (await new Promise<Slot>((resolve) => this.#waiting.push(resolve)));
    try {
      return await slot.run(job);
    } finally {
      const next = this.#waiting.shift();
      if (next) next(slot);
      else this.#idle.push(slot);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#slots.map((slot) => slot.close()));
  }
}

/** One worker with one job at a time. If it dies, the next job starts another. */
class Slot {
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

  async run(job: Job): Promise<JobResult> {
    if (this.#worker === undefined) await this.start();
    this.#worker?.postMessage(job);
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
        else if (reply.code) reject(new InputError(reply.code, reply.message));
        else reject(new ServiceError('INTERNAL', reply.message));
      };
    });
  }
}
