// Gives the model the job that the enclave had, and compares what comes out.
import * as v from 'valibot';
import type { LoadedModel } from '../../enclave/model/load.js';
import type { Job } from '../../enclave/model/tasks/job.js';
import type { AirClaims } from '../../protocol/air/claims.js';
import { equal } from '../../protocol/bytes.js';
import { InputError, VerificationError } from '../../protocol/errors.js';
import {
  EMBEDDINGS_PATH,
  inferPath,
  isGeneration,
  OPERATION_FIELD,
  RERANK_PATH,
  SALT_BYTES,
  SALT_FIELD,
} from '../../protocol/http.js';
import { splitMessage } from '../../protocol/oip/framing.js';
import { conform } from '../../protocol/schema.js';
import { isAnswerStream } from '../../protocol/stream/answer.js';
import { compareAnswers } from './answers.js';
import { type Comparison, differs, type Rounding } from './compare.js';
import { compareStream, compareWhole } from './generated.js';
import { malformedIf, readStream } from './written.js';

export interface Agreement {
  /** False if any number needed the tolerance. */
  exact: boolean;
  /** False for a stream that was cut short. */
  complete: boolean;
  rounding: Rounding | null;
}

/** All that a replay takes from the signed answer. A drawn seed follows from the salt. */
const stampSchema = v.object({
  parameters: v.object({
    [SALT_FIELD]: v.pipe(
      v.string(),
      v.regex(new RegExp(`^[0-9a-f]{${2 * SALT_BYTES}}$`), `expected ${SALT_BYTES} bytes in hex`),
    ),
    [OPERATION_FIELD]: v.string(),
  }),
});

/** Throws unless the model gives `response` for `request`. `warn` hears of what could not be compared. */
export async function runAgain(
  model: LoadedModel,
  { request, response }: { request: Uint8Array; response: Uint8Array },
  claims: AirClaims,
  { tolerance, warn }: { tolerance: number; warn(text: string): void },
): Promise<Agreement> {
  const comparison: Comparison = { tolerance, largest: null };
  const stream = isAnswerStream(response) ? readStream(response) : undefined;
  const stamped = stream ? stream.chunks[0] : malformedIf(() => splitMessage(response).json);
  const job = jobOf(request, stamped, claims);
  const generation = isGeneration(job.path) ? await model.generate(job).catch(refused) : undefined;
  try {
    if (stream && generation?.streamed) await compareStream(stream, generation, comparison);
    else if (stream || generation?.streamed)
      throw differs('the top', formOf(stream), formOf(!stream));
    else if (generation) compareWhole(response, (await generation.result).response, comparison);
    else await runOnce(model, job, response, comparison);
  } finally {
    generation?.stop();
  }
  for (const caveat of stream?.caveats ?? []) warn(caveat);
  const { largest: rounding } = comparison;
  return { exact: rounding === null, complete: stream?.complete ?? true, rounding };
}

async function runOnce(
  model: LoadedModel,
  job: Job,
  signed: Uint8Array,
  comparison: Comparison,
): Promise<void> {
  const { response } = await model.run(job).catch(refused);
  const tagged = model.plan.task.kind === 'token-classification';
  if (!equal(signed, response))
    compareAnswers(signed, { response, path: job.path, tagged }, comparison);
}

function formOf(streamed: unknown): string {
  return streamed ? 'a stream' : 'a whole answer';
}

function jobOf(body: Uint8Array, stamped: unknown, claims: AirClaims): Job {
  const { model_id: name, model_version: version } = claims;
  const { parameters } = malformedIf(() => conform(stampSchema, stamped));
  const { [SALT_FIELD]: salt, [OPERATION_FIELD]: path } = parameters;
  const served = [EMBEDDINGS_PATH, RERANK_PATH, inferPath(name), inferPath(name, version)];
  if (served.includes(path) || isGeneration(path)) return { body, name, version, path, salt };
  throw new VerificationError(
    'OPERATION_MISMATCH',
    `the signed answer is to ${JSON.stringify(path.slice(0, 128))}, which this model's enclave does not serve`,
  );
}

/** An enclave signs no refusal. A lack of memory or time is this machine's, and gives no verdict. */
function refused(cause: unknown): never {
  if (!(cause instanceof InputError) || cause.code === 'TOO_LARGE') throw cause;
  const message = `the model refuses the request that the signed answer is to: ${cause.message}`;
  throw new VerificationError('ANSWER_DIFFERS', message, { cause });
}
