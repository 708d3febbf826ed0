// A worker thread's entry: loads the model, then answers each batch of jobs with one message.
import { parentPort, workerData } from 'node:worker_threads';
import { type InputCode, InputError, messageOf } from '../../protocol/errors.js';
import type { ModelContents } from './contents.js';
import { type Job, type JobResult, loadModel, type Signature } from './model.js';

/** An error's class and code do not survive `postMessage`. */
export type Failure = { code: InputCode | undefined; message: string };
export type Reply<T> = { value: T } | Failure;

function failure(error: unknown): Failure {
  return { code: error instanceof InputError ? error.code : undefined, message: messageOf(error) };
}

function reply(message: Reply<Reply<JobResult>[] | Signature>): void {
  parentPort?.postMessage(message);
}

loadModel(workerData as ModelContents).then(
  (model) => {
    parentPort?.on('message', async (jobs: Job[]) => {
      const replies: Reply<JobResult>[] = [];
      for (const job of jobs)
        replies.push(await model.run(job).then((value) => ({ value }), failure));
      reply({ value: replies });
    });
    reply({ value: model.signature });
  },
  (error: unknown) => reply(failure(error)),
);
