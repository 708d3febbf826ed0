// From a model's bytes to a model that can run.
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import type { ModelContents } from './contents.js';
import { prepareGraph } from './graph/prepare.js';
import { defaultRunMemoryMib } from './limits.js';
import { runJob, wrongTask } from './model.js';
import { type Planned, planModel } from './plan.js';
import { createBrake, runner } from './runtime/run.js';
import { openSession } from './runtime/session.js';
import type { Generation } from './tasks/generate/generation.js';
import type { Job, JobResult } from './tasks/job.js';
import { NO_SPLITTER, type Splitter, splitterOf } from './text/splitter.js';

export interface LoadOptions {
  /** How many threads one run may use. */
  workers?: number | undefined;
  runMemoryMib?: number | undefined;
}

export interface LoadedModel extends Planned {
  splitter: Splitter;
  /** Runs a job on this thread, with no limit on its time. */
  run(job: Job): Promise<JobResult>;
  generate(job: Job): Promise<Generation>;
  /** No job may be under way, on any thread. */
  close(): void;
}

/** Call it on the main thread. The result keeps nothing of `contents`. */
export async function loadModel(
  contents: ModelContents,
  { workers = 1, runMemoryMib }: LoadOptions = {},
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
    const open = openSession({ graph, externalData }, { threads: workers, runBytes });
    const brake = createBrake();
    opened.push(open, brake);
    const run = runner(open.session, brake.options);
    const planned = await planModel(contents, open.session, facts, run);
    const splitter = planned.tokenizer ? splitterOf(planned.tokenizer.open) : NO_SPLITTER;
    return {
      ...planned,
      splitter,
      run: runJob.bind(null, { run, splitter }, planned.plan),
      generate: (job) => Promise.reject(wrongTask(job, 'generates no text', planned.plan)),
      close,
    };
  } catch (cause) {
    close();
    if (cause instanceof ServiceError && cause.code === 'INTERNAL') throw cause;
    throw new InputError('MODEL_INVALID', `cannot load the model: ${messageOf(cause)}`, { cause });
  }
}
