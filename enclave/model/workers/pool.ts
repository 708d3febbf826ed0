// Gives each job a worker thread, and keeps one job from holding up the others.
import { ServiceError } from '../../../protocol/errors.js';
import { DEFAULT_RUN_SECONDS } from '../limits.js';
import type { LoadedModel } from '../load.js';
import { type Metadata, metadataOf } from '../model.js';
import { tooMuchMemory } from '../runtime/run.js';
import type { Generation } from '../tasks/generate/generation.js';
import type { Order } from '../tasks/generate/order.js';
import type { Job, JobResult } from '../tasks/job.js';
import { DecoderThread } from './decoder-thread.js';
import { type Done, errorOf, type Reply, shutDown, type Work } from './messages.js';
import { Slot } from './slot.js';

/**
 * Jobs that have to wait anyway go to a worker together, up to this much work. Their answers then
 * share each later step too, down to the flush, which costs a fraction of what it does for one alone.
 */
const BATCH = { ms: 50, jobs: 8 };
/** After this long, a job gives up its place among the workers, and the rest of its batch. */
const LONG_MS = 250;
/** The threads that can be started beyond `workers`, to take the places of long jobs. */
export const SPARE_WORKERS = 4;
/** With every thread on one job for this long, a new job would not start soon. */
const BLOCKED_MS = 2000;

interface Entry {
  job: Work;
  /** Whether it ran out of memory beside other jobs, and so is tried again by itself. */
  alone: boolean;
  done: boolean;
  finish(outcome: Done | Error): void;
}

/** A batch at a worker. Once it is long, only the job in hand is left in `entries`. */
interface Turn {
  entries: (Entry | undefined)[];
  since: number;
  long: boolean;
}

export interface ModelRunner {
  readonly metadata: Metadata;
  /** False while no new job could start. */
  readonly ready: boolean;
  run(job: Job): Promise<JobResult>;
  /** Resolves once the sequence has a place, before its prompt is run. */
  generate(job: Job): Promise<Generation>;
}

export interface PoolOptions {
  /** How many short jobs run at once. */
  workers: number;
  /** From a job's arrival to its result. */
  runSeconds?: number | undefined;
}

export class ModelPool implements ModelRunner {
  readonly metadata: Metadata;
  readonly #model: LoadedModel;
  readonly #options: PoolOptions;
  readonly #idle: Slot[];
  readonly #decoder: DecoderThread | undefined;
  readonly #turns = new Map<Slot, Turn>();
  #waiting: Entry[] = [];
  /** A running average. */
  #jobMs = BATCH.ms;
  #closed = false;

  /** The pool closes the model when it is closed itself, or fails to start. */
  static async start(model: LoadedModel, options: PoolOptions): Promise<ModelPool> {
    const pool = new ModelPool(model, options);
    try {
      pool.#decoder?.start();
      await Promise.all(pool.#idle.slice(-options.workers).map((slot) => slot.start()));
      return pool;
    } catch (error) {
      await pool.close();
      throw error;
    }
  }

  private constructor(model: LoadedModel, options: PoolOptions) {
    this.metadata = metadataOf(model.plan);
    this.#model = model;
    this.#options = options;
    // The last is taken first, so a spare one starts only when all the others are busy.
    this.#idle = Array.from({ length: options.workers + SPARE_WORKERS }, () => new Slot(model));
    const { session, task } = model.plan;
    if (task.kind === 'generation')
      this.#decoder = new DecoderThread(session, task, model.cacheBytes);
  }

  get ready(): boolean {
    const recent = ({ since }: Turn): boolean => performance.now() - since < BLOCKED_MS;
    return !this.#closed && (this.#idle.length > 0 || [...this.#turns.values()].some(recent));
  }

  run(job: Job): Promise<JobResult> {
    return this.#queue(job) as Promise<JobResult>;
  }

  async generate(job: Job): Promise<Generation> {
    if (this.#decoder === undefined) return this.#model.generate(job);
    const { runSeconds = DEFAULT_RUN_SECONDS } = this.#options;
    const due = performance.now() + runSeconds * 1000;
    const order = (await this.#queue({ ...job, generates: true })) as Order;
    if (this.#closed) throw shutDown();
    const error = timedOut(runSeconds, 'stream the answer, lower max_tokens');
    return this.#decoder.places.admit(job, order, { ms: due - performance.now(), error });
  }

  #queue(job: Work): Promise<Done> {
    if (this.#closed) return Promise.reject(shutDown());
    return new Promise((resolve, reject) => {
      const { runSeconds = DEFAULT_RUN_SECONDS } = this.#options;
      const timer = setTimeout(() => this.#expire(entry, runSeconds), runSeconds * 1000);
      const entry: Entry = {
        job,
        alone: false,
        done: false,
        finish(outcome) {
          entry.done = true;
          clearTimeout(timer);
          if (outcome instanceof Error) reject(outcome);
          else resolve(outcome);
        },
      };
      this.#waiting.push(entry);
      this.#dispatch();
    });
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const running = [...this.#turns.values()].flatMap(({ entries }) => entries);
    for (const entry of [...this.#waiting.splice(0), ...running]) entry?.finish(shutDown());
    const threads = [...this.#idle, ...this.#turns.keys(), this.#decoder];
    await Promise.all(threads.map((thread) => thread?.close()));
    this.#model.close();
  }

  #dispatch(): void {
    const { workers } = this.#options;
    for (let [next] = this.#waiting; next !== undefined; [next] = this.#waiting) {
      const short = [...this.#turns.values()].filter(({ long }) => !long);
      const places = next.alone || short.some(({ entries }) => entries[0]?.alone) ? 1 : workers;
      const slot = short.length < places ? this.#idle.pop() : undefined;
      if (slot === undefined) return;
      const share = Math.ceil(this.#waiting.length / workers);
      const size = next.alone
        ? 1
        : Math.max(1, Math.min(share, BATCH.jobs, Math.floor(BATCH.ms / this.#jobMs)));
      this.#work(slot, this.#waiting.splice(0, size));
    }
  }

  async #work(slot: Slot, entries: Entry[]): Promise<void> {
    const turn: Turn = { entries, since: performance.now(), long: false };
    this.#turns.set(slot, turn);
    let timer: NodeJS.Timeout | undefined;
    try {
      await slot.start();
      if (this.#closed) return;
      timer = setTimeout(() => this.#setAside(slot, turn), LONG_MS);
      const replies = await slot.run(entries.map(({ job }) => job));
      for (const [at, reply] of replies.entries()) this.#settle(turn.entries[at], reply);
    } catch (error) {
      for (const entry of turn.entries) entry?.finish(error as Error);
    } finally {
      clearTimeout(timer);
      this.#turns.delete(slot);
      this.#idle.push(slot);
      this.#dispatch();
    }
  }

  #settle(entry: Entry | undefined, reply: Reply<Done>): void {
    if (entry === undefined || entry.done) return;
    if ('value' in reply) {
      this.#jobMs += (reply.value.executionMs - this.#jobMs) / 8;
      entry.finish(reply.value);
    } else if (reply.code !== 'OVERLOADED') entry.finish(errorOf(reply));
    else if (!entry.alone) {
      entry.alone = true;
      this.#waiting.unshift(entry);
    } else {
      const { runBytes } = this.#model.plan.session;
      entry.finish(this.#turns.size === 1 ? tooMuchMemory(runBytes) : errorOf(reply));
    }
  }

  /** The jobs before the one in hand run again elsewhere too, since their replies wait behind it. */
  #setAside(slot: Slot, turn: Turn): void {
    if (this.#closed) return;
    const current = slot.cut();
    const others = turn.entries.filter(
      (entry, at): entry is Entry => at !== current && entry?.done === false,
    );
    this.#waiting.unshift(...others);
    turn.entries = turn.entries.map((entry, at) => (at === current ? entry : undefined));
    turn.long = true;
    if (turn.entries[current]?.done) slot.stop();
    this.#dispatch();
  }

  /** The caller hears at once, even if the operator in hand runs on. */
  #expire(entry: Entry, seconds: number): void {
    entry.finish(timedOut(seconds, 'send less at a time'));
    this.#waiting = this.#waiting.filter((other) => other !== entry);
    for (const [slot, { long, entries }] of this.#turns)
      if (long && entries.includes(entry)) slot.stop();
    this.#dispatch();
  }
}

function timedOut(seconds: number, advice: string): ServiceError {
  const message = `the request did not finish within its ${seconds} seconds; ${advice}, or ask the operator to raise --run-seconds`;
  return new ServiceError('TIMEOUT', message);
}
