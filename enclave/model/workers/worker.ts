// A worker thread's entry. It answers each batch of jobs with one message, or else runs sequences.
import { parentPort, workerData } from 'node:worker_threads';
import { orderOf, runJob } from '../model.js';
import { runner } from '../runtime/run.js';
import { openTokenizer, splitterOf } from '../text/splitter.js';
import {
  type DecoderData,
  type Done,
  type Reply,
  settled,
  type Work,
  type WorkerData,
} from './messages.js';
import { borrowSplitter } from './shared-splitter.js';

function serveJobs({ plan, brake, started, tokenizer }: WorkerData): void {
  const engine = {
    run: runner(plan.session, brake),
    splitter:
      'json' in tokenizer ? splitterOf(openTokenizer(tokenizer)) : borrowSplitter(tokenizer),
  };
  parentPort?.on('message', async (jobs: Work[]) => {
    const replies: Reply<Done>[] = [];
    for (const [at, job] of jobs.entries()) {
      // The pool takes back the rest of a batch by changing this count.
      if (Atomics.compareExchange(started, 0, at, at + 1) !== at) break;
      replies.push(await settled<Done>((job.generates ? orderOf : runJob)(engine, plan, job)));
    }
    parentPort?.postMessage(replies);
  });
  parentPort?.postMessage([]);
}

const data: WorkerData | DecoderData = workerData;
// Each worker loads its own copy of the code, so one that generates nothing leaves that part out.
if ('plan' in data) {
  if (data.plan.task.kind === 'generation') await import('../tasks/generate/prompt.js');
  serveJobs(data);
} else {
  const { takeTurns } = await import('../tasks/generate/turns.js');
  parentPort?.on('message', takeTurns(data, (report) => parentPort?.postMessage(report)).send);
}
