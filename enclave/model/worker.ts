// A worker thread's entry: loads the model, then answers each job with one message.
import { parentPort, workerData } from 'node:worker_threads';
import { type InputCode, InputError, messageOf } from '../../protocol/errors.js';
import type { ModelContents } from './contents.js';
import { type Job, type JobResult, loadModel, type Signature } from './model.js';

/** An error's class and code do not survive `postMessage`. */
export type Reply<T> = { value: T } | { code: InputCode | undefined; message: string };

function fail(error: unknown): void {
  const code = error instanceof InputError ? error.code : undefined;
  reply({ code, message: messageOf(error) });
}

function reply(message: Reply<JobResult | Signature>): void {
  parentPort?.postMessage(message);
}

loadModel(workerData as ModelContents).then((model) => {
  parentPort?.on('message', (job: Job) => model.run(job).then((value) => reply({ value }), fail));
  reply({ value: model.signature });
}, fail);
