import type { Worker } from 'node:worker_threads';
import { createBrake } from '../runtime/run.js';
import type { Session } from '../runtime/session.js';
import { Places } from '../tasks/generate/places.js';
import type { GenerateTask } from '../tasks/generate/plan.js';
import type { Command, Report } from '../tasks/generate/turns.js';
import { shutDown } from './messages.js';
import { spawn } from './spawn.js';

/** The one worker on which all sequences take turns. If it dies they fail, and the next starts another. */
export class DecoderThread {
  readonly places: Places;
  readonly #session: Session;
  readonly #task: GenerateTask;
  readonly #brake = createBrake();
  #worker: Worker | undefined;

  constructor(session: Session, task: GenerateTask, cacheBytes: number) {
    this.#session = session;
    this.#task = task;
    this.places = new Places(task.graph, cacheBytes, {
      send: (command: Command) => this.start().postMessage(command),
    });
  }

  /** Does nothing if the worker is running. */
  start(): Worker {
    this.#worker ??= spawn(
      { session: this.#session, task: this.#task, brake: this.#brake.options },
      (error) => {
        this.#worker = undefined;
        this.places.lose(error);
      },
    ).on('message', (report: Report) => this.places.hear(report));
    return this.#worker;
  }

  async close(): Promise<void> {
    this.places.stopAll(shutDown());
    this.#brake.apply();
    await this.#worker?.terminate();
    this.#brake.close();
  }
}
