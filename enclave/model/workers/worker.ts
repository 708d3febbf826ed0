// A worker thread's entry. It answers each batch of jobs with one message.
import { parentPort, workerData } from 'node:worker_threads';
import { runJob } from '../model.js';
import { runner } from '../runtime/run.js';
import type { Job, JobResult } from '../tasks/job.js';
import { openTokenizer, splitterOf } from '../text/splitter.js';
import { type Reply, settled, type WorkerData } from './messages.js';
import { borrowSplitter } from './shared-splitter.js';

const { plan, brake, started, tokenizer }: WorkerData = workerData;
const engine = {
  run: runner(plan.session, brake),
  splitter: 'json' in tokenizer ? splitterOf(openTokenizer(tokenizer)) : borrowSplitter(tokenizer),
};

parentPort?.on('message', async (jobs: Job[]) => {
  const replies: Reply<JobResult>[] = [];
  for (const [at, job] of jobs.entries()) {
    // The pool takes back the rest of a batch by changing this count.
    if (Atomics.compareExchange(started, 0, at, at + 1) !== at) break;
    replies.push(await settled(runJob(engine, plan, job)));
  }
  parentPort?.postMessage(replies);
});
parentPort?.postMessage([]);
