// A worker thread's entry: examines the runs that the pool sends it.
import { parentPort, workerData } from 'node:worker_threads';
import { toAirlockError } from '../../protocol/errors.js';
import { createExaminer } from '../../verifier/audit/examine.js';
import type { LoggedEvidence } from '../../verifier/audit/facts.js';
import type { Trust } from '../../verifier/trust.js';
import type { FromWorker, ToWorker } from './pool.js';

const examine = createExaminer(workerData as Trust);
// A run asks for one piece of evidence at a time.
const asking = new Map<number, (found: LoggedEvidence[]) => void>();
const post = (message: FromWorker): void => parentPort?.postMessage(message);

parentPort?.on('message', (message: ToWorker) => {
  const { id } = message;
  if ('found' in message) return asking.get(id)?.(message.found);
  const find = (hash: string): Promise<LoggedEvidence[]> =>
    new Promise((resolve) => {
      asking.set(id, resolve);
      post({ id, hash });
    });
  return examine(message.run, find)
    .then(
      (facts) => post({ id, facts }),
      (error: unknown) => {
        const { code, message } = toAirlockError(error);
        post({ id, code, message });
      },
    )
    .finally(() => asking.delete(id));
});
