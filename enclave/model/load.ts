// From a model's bytes to a model that can run.
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import type { ModelContents } from './contents.js';
import { prepareGraph } from './graph/prepare.js';
import { defaultCacheMemoryMib, defaultRunMemoryMib, sizeOf } from './limits.js';
import { orderOf, runJob } from './model.js';
import { type Planned, planModel } from './plan.js';
import { HUGE_PAGES_FROM_BYTES, useHugePages } from './runtime/huge-pages.js';
import { createBrake, runner } from './runtime/run.js';
import { openSession } from './runtime/session.js';
import type { Generation } from './tasks/generate/generation.js';
import { bytesOfPlace, Places } from './tasks/generate/places.js';
import { takeTurns } from './tasks/generate/turns.js';
import type { Job, JobResult } from './tasks/job.js';
import { NO_SPLITTER, type Splitter, splitterOf } from './text/splitter.js';
import { shutDown } from './workers/messages.js';

export interface LoadOptions {
  /** How many threads one run may use. */
  workers?: number | undefined;
  runMemoryMib?: number | undefined;
  cacheMemoryMib?: number | undefined;
  /** Whether the graph is a secret, even from those who call it. */
  sealed?: boolean | undefined;
}

export interface LoadedModel extends Planned {
  splitter: Splitter;
  /** The memory that a decoder's sequences have between them, and 0 for any other model. */
  cacheBytes: number;
  /** Runs a job on this thread, with no limit on its time. */
  run(job: Job): Promise<JobResult>;
  /** The same for a job that generates. The thread is free between two steps. */
  generate(job: Job): Promise<Generation>;
  /** No job may be under way, on any thread. */
  close(): void;
}

/** Call it on the main thread. The result keeps nothing of `contents`. */
export async function loadModel(
  contents: ModelContents,
  { workers = 1, runMemoryMib, cacheMemoryMib, sealed }: LoadOptions = {},
): Promise<LoadedModel> {
  // onnxruntime uploads telemetry unless the real environment, which only this thread can set, says no.
  process.env.ORT_DISABLE_TELEMETRY = '1';
  const opened: { close(): void }[] = [];
  const close = (): void => {
    for (const one of opened.splice(0)) one.close();
  };
  try {
    const { graph, externalData, ...facts } = prepareGraph(contents);
    const runBytes = (runMemoryMib ?? defaultRunMemoryMib(contents, workers)) * 2 ** 20;
    const open = openSession({ graph, externalData }, { threads: workers, runBytes, sealed });
    const brake = createBrake();
    opened.push(open, brake);
    const run = runner(open.session, brake.options);
    const planned = await planModel(contents, open.session, facts, run);
    const splitter = planned.tokenizer ? splitterOf(planned.tokenizer.open) : NO_SPLITTER;
    const { plan } = planned;
    const { session, task } = plan;
    if (planned.tokenizer && sizeOf(contents) >= HUGE_PAGES_FROM_BYTES) useHugePages();
    let cacheBytes = 0;
    let places: Places | undefined;
    if (task.kind === 'generation') {
      const fullBytes = bytesOfPlace(task.graph, task.context);
      cacheBytes = (cacheMemoryMib ?? defaultCacheMemoryMib(fullBytes)) * 2 ** 20;
      const turns = takeTurns({ session, task, brake: brake.options }, (report) =>
        places?.hear(report),
      );
      places = new Places(task.graph, cacheBytes, turns);
      opened.unshift({ close: () => places?.stopAll(shutDown()) });
    }
    return {
      ...planned,
      splitter,
      cacheBytes,
      run: runJob.bind(null, { run, splitter }, plan),
      async generate(job) {
        const order = await orderOf({ splitter }, plan, job);
        if (places === undefined || opened.length === 0) throw shutDown();
        return places.admit(job, order);
      },
      close,
    };
  } catch (cause) {
    close();
    if (cause instanceof ServiceError && cause.code === 'INTERNAL') throw cause;
    throw new InputError('MODEL_INVALID', `cannot load the model: ${messageOf(cause)}`, { cause });
  }
}
