// Spreads the costly half of an audit over worker threads.
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { type ErrorCode, InputError, ServiceError } from '../../protocol/errors.js';
import type {
  Examine,
  Fact,
  FindEvidence,
  LoggedEvidence,
  Run,
} from '../../verifier/audit/facts.js';
import type { Trust } from '../../verifier/trust.js';

export type ToWorker = { id: number } & ({ run: Run } | { found: LoggedEvidence[] });
export type FromWorker = { id: number } & (
  | { facts: Fact[] }
  | { hash: string }
  | { code: ErrorCode; message: string }
);

interface Job {
  find: FindEvidence;
  resolve(facts: Fact[]): void;
  reject(error: Error): void;
}

interface Thread {
  worker: Worker;
  jobs: Map<number, Job>;
}

export interface ExaminerPool {
  examine: Examine;
  close(): Promise<void>;
}

/** A thread starts only when the others are busy, so a short log costs one. */
export function createExaminerPool(trust: Trust, size: number): ExaminerPool {
  const threads: Thread[] = [];
  let lastId = 0;
  let stopped: Error | undefined;

  function start(): Thread {
    const entry = createRequire(import.meta.url).resolve('#audit-worker');
    const thread = {
      // A cipher suite holds functions, which cannot be sent to a thread. No entry needs it.
      worker: new Worker(entry, { workerData: { ...trust, directory: undefined }, execArgv: [] }),
      jobs: new Map(),
    };
    const fail = (reason: string): void => {
      stopped ??= new ServiceError('INTERNAL', `an audit thread stopped: ${reason}`);
      for (const job of thread.jobs.values()) job.reject(stopped);
    };
    thread.worker
      .on('message', (message: FromWorker) => receive(thread, message))
      .on('error', ({ message }) => fail(message))
      .on('exit', () => fail('it exited'));
    threads.push(thread);
    return thread;
  }

  return {
    examine: (run, find) =>
      new Promise((resolve, reject) => {
        if (stopped) throw stopped;
        const [least] = threads.toSorted((a, b) => a.jobs.size - b.jobs.size);
        const thread = least && (least.jobs.size === 0 || threads.length >= size) ? least : start();
        thread.jobs.set(++lastId, { find, resolve, reject });
        thread.worker.postMessage({ id: lastId, run } satisfies ToWorker);
      }),
    async close() {
      stopped ??= new ServiceError('INTERNAL', 'the audit has ended');
      await Promise.all(threads.map(({ worker }) => worker.terminate()));
    },
  };
}

async function receive({ worker, jobs }: Thread, message: FromWorker): Promise<void> {
  const { id } = message;
  const job = jobs.get(id);
  if (job === undefined) return;
  if ('hash' in message)
    return worker.postMessage({ id, found: await job.find(message.hash) } satisfies ToWorker);
  jobs.delete(id);
  if ('facts' in message) job.resolve(message.facts);
  else if (message.code === 'UNSUPPORTED_ALGORITHM')
    job.reject(new InputError(message.code, message.message));
  else job.reject(new ServiceError('INTERNAL', message.message));
}
