// What passes between the pool and its workers.
import type { MessagePort } from 'node:worker_threads';
import {
  type AirlockError,
  type InputCode,
  InputError,
  type ServiceCode,
  ServiceError,
  toAirlockError,
} from '../../../protocol/errors.js';
import type { Plan } from '../plan.js';
import type { Pointer } from '../runtime/api.js';
import type { Session } from '../runtime/session.js';
import type { Order } from '../tasks/generate/order.js';
import type { GenerateTask } from '../tasks/generate/plan.js';
import type { Job, JobResult } from '../tasks/job.js';
import type { TokenizerSource } from '../text/splitter.js';

export interface WorkerData {
  plan: Plan;
  brake: Pointer;
  /** How many jobs of its batch the worker has started. */
  started: Int32Array;
  /** One to load, or the way to the main thread's. */
  tokenizer: TokenizerSource | MessagePort;
}

/** For the worker that runs sequences. */
export interface DecoderData {
  session: Session;
  task: GenerateTask;
  brake: Pointer;
}

/** Of a job that generates, a worker of the pool only reads the request. */
export type Work = Job & { generates?: true };
export type Done = JobResult | Order;

/** An error's class and code do not survive `postMessage`. */
export type Failure = { input: boolean; code: string; message: string };
export type Reply<T> = { value: T } | Failure;

export function settled<T>(work: Promise<T>): Promise<Reply<T>> {
  return work.then((value) => ({ value }), failureOf);
}

export function failureOf(caught: unknown): Failure {
  const { code, message } = toAirlockError(caught);
  return { input: caught instanceof InputError, code, message };
}

export function shutDown(): ServiceError {
  return new ServiceError('ENCLAVE_UNAVAILABLE', 'the enclave has shut down');
}

export function errorOf({ input, code, message }: Failure): AirlockError {
  return input
    ? new InputError(code as InputCode, message)
    : new ServiceError(code as ServiceCode, message);
}
