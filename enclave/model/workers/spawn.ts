import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { ServiceError } from '../../../protocol/errors.js';
import type { DecoderData, WorkerData } from './messages.js';

/** Starts a worker thread. `ended` is told when it has ended, for any reason. */
export function spawn(
  workerData: WorkerData | DecoderData,
  ended: (error: ServiceError) => void,
): Worker {
  const entry = createRequire(import.meta.url).resolve('#model-worker');
  const tokenizer = 'tokenizer' in workerData ? workerData.tokenizer : undefined;
  const transferList = tokenizer === undefined || 'json' in tokenizer ? [] : [tokenizer];
  let reason = 'it exited';
  return new Worker(entry, { workerData, transferList, execArgv: [] })
    .on('error', (error) => {
      reason = error.message;
    })
    .on('exit', () => ended(new ServiceError('INTERNAL', `the model's worker stopped: ${reason}`)));
}
