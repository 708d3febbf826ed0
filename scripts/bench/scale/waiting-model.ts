// A model that only waits, so that a few cores can stand in for the machines of many enclaves.
import { strict as assert } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { textRequest } from '../../../client/session/bodies.js';
import { timed } from '../../../enclave/model/tasks/job.js';
import { parametersOf } from '../../../enclave/model/tasks/response.js';
import type { ModelRunner } from '../../../enclave/model/workers/pool.js';
import { fromUtf8, utf8 } from '../../../protocol/bytes.js';
import { inferPath } from '../../../protocol/http.js';
import type { Workload } from '../serve/servers.js';

export const WORKERS = 4;
const WAIT_MS = 50;
/** The most answers a second that one enclave can give. */
export const IDEAL_RATE: number = (WORKERS * 1000) / WAIT_MS;

/** It answers with its input. */
export function waitingModel(): ModelRunner {
  /** When each worker will have finished all that it has been given. */
  const freeAt = Array<number>(WORKERS).fill(0);
  return {
    metadata: { task: 'tensors', inputs: [], outputs: [] },
    ready: true,
    run(job) {
      const now = performance.now();
      const done = Math.max(now, freeAt.shift() ?? 0) + WAIT_MS;
      freeAt.push(done);
      const outputs: unknown = JSON.parse(fromUtf8(job.body)).inputs;
      const answer = { model_name: job.name, parameters: parametersOf(job), outputs };
      return timed(
        () => sleep(done - now),
        () => utf8(JSON.stringify(answer)),
      );
    },
    generate: () => Promise.reject(new Error('this model generates no text')),
  };
}

export function waitingWorkload(model: string): Workload {
  return {
    model,
    path: inferPath(model),
    request: (number) => JSON.stringify(textRequest([`request ${number}`])),
    check: ([output], number) => assert.deepEqual(output?.data, [`request ${number}`]),
  };
}
