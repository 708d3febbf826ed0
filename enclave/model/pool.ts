import type { ModelFiles } from './files.js';
import type { Job, JobResult, Signature } from './model.js';
import { errorOf, Slot } from './slot.js';

/**
 * Jobs that have to wait anyway go to a worker together, up to this much work. Their answers then
 * share each later step too, down to the flush, which costs a fraction of what it does for one alone.
 */
const BATCH = { ms: 50, jobs: 8 };

interface Waiting {
  job: Job;
  resolve(result: JobResult): void;
  reject(error: unknown): void;
}

export interface ModelRunner {
  readonly signature: Signature;
  run(job: Job): Promise<JobResult>;
}

/** Runs the model in worker threads, because the runtime blocks the thread that calls it. */
export class ModelPool implements ModelRunner {
  readonly signature: Signature;
  readonly #slots: Slot[];
  readonly #idle: Slot[];
  readonly #waiting: Waiting[] = [];
  /** A running average. */
  #jobMs = BATCH.ms;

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

  run(job: Job): Promise<JobResult> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ job, resolve, reject });
      const slot = this.#idle.pop();
      if (slot) this.#work(slot);
    });
  }

  async #work(slot: Slot): Promise<void> {
    while (this.#waiting.length > 0) {
      const share = Math.ceil(this.#waiting.length / this.#slots.length);
      const size = Math.max(1, Math.min(share, BATCH.jobs, Math.floor(BATCH.ms / this.#jobMs)));
      const batch = this.#waiting.splice(0, size);
      try {
        const replies = await slot.run(batch.map(({ job }) => job));
        for (const [at, reply] of replies.entries()) {
          if ('value' in reply) {
            this.#jobMs += (reply.value.executionMs - this.#jobMs) / 8;
            batch[at]?.resolve(reply.value);
          } else batch[at]?.reject(errorOf(reply));
        }
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.#idle.push(slot);
  }

  async close(): Promise<void> {
    await Promise.all(this.#slots.map((slot) => slot.close()));
  }
}
