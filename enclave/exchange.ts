// One request, from the bytes that the host sent to the bytes that it may see.
import type { Content } from '../link/messages.js';
import { EMPTY, toHex, utf8 } from '../protocol/bytes.js';
import { type Random, sha256 } from '../protocol/crypto/index.js';
import type { Recipient } from '../protocol/ehbp/request.js';
import {
  RESPONSE_NONCE_BYTES,
  type ResponseSecret,
  responseChunks,
  sealResponse,
} from '../protocol/ehbp/response.js';
import {
  type AirlockError,
  InputError,
  ServiceError,
  toAirlockError,
  VerificationError,
} from '../protocol/errors.js';
import {
  EMBEDDINGS_PATH,
  errorObject,
  httpStatus,
  inferPath,
  isGeneration,
  metadataPath,
  modelPath,
  modelRoute,
  OPERATION_FIELD,
  READY_PATH,
  RERANK_PATH,
  SALT_BYTES,
} from '../protocol/http.js';
import type { Identity } from '../protocol/identity.js';
import { STREAM_SECONDS } from '../protocol/stream/frames.js';
import type { Generation, StreamedAnswer } from './model/tasks/generate/generation.js';
import type { Job, JobResult } from './model/tasks/job.js';
import type { ModelRunner } from './model/workers/pool.js';
import type { Inference } from './receipts.js';
import { type Outlet, sendStream } from './stream.js';

/** The length of every error, beside its path. */
const ERROR_BYTES = 1280;
const METADATA = modelRoute('/metadata');

export interface ExchangeContext {
  identity: Identity;
  recipient: Recipient;
  model: ModelRunner;
  random: Random;
  /** There is one for a call that generates text. */
  outlet?: Outlet | undefined;
  maxNesting?: number | undefined;
  streamSeconds?: number | undefined;
}

export interface Outcome {
  answer: Omit<Content<'answer'>, 'receipt'>;
  /** Absent when the answer is an error or metadata. */
  inference: Inference | undefined;
  /** Whether frames went ahead of `answer`. */
  streamed?: boolean;
}

/** What it throws is safe for the host to read. Any later error is encrypted like an answer. */
export async function exchange(
  request: Content<'request'>,
  context: ExchangeContext,
): Promise<Outcome> {
  const { path, nonce } = request;
  const { model, outlet } = context;
  if (path === READY_PATH) return readiness(model);
  const { body, secret } = await open(request, context);
  let status = 200;
  let response: Uint8Array;
  let inference: Inference | undefined;
  try {
    checkPath(path, context.identity);
    let result: JobResult | undefined;
    if (outlet) {
      const answer = await generate(jobOf(path, body, context), model, outlet);
      if (answer.streamed) return stream(answer, { body, nonce, secret }, outlet, context);
      outlet.start({ streamed: false });
      result = await answer.result;
    } else if (!isMetadata(path)) result = await model.run(jobOf(path, body, context));
    response = result?.response ?? stamp(metadata(context), path);
    if (result) {
      const { executionMs } = result;
      inference = { request: body, responseHash: sha256(response), nonce, executionMs };
    }
  } catch (caught) {
    const error = toAirlockError(caught);
    status = httpStatus(error);
    response = errorResponse(error, path);
  }
  if (secret === undefined) return { answer: { status, body: response }, inference };
  const responseNonce = context.random(RESPONSE_NONCE_BYTES);
  return {
    answer: { status, responseNonce, body: await sealResponse(secret, responseNonce, response) },
    inference,
  };
}

/** EHBP leaves the path open, so every answer says which one it is to. */
function stamp(answer: object, path: string): Uint8Array {
  return utf8(JSON.stringify({ ...answer, parameters: { [OPERATION_FIELD]: path } }));
}

/**
 * The host can send a request again to another route, and the error that it gets there depends on
 * what the request holds. So all errors have one length.
 */
function errorResponse({ code, message }: AirlockError, path: string): Uint8Array {
  const response = new Uint8Array(ERROR_BYTES + utf8(JSON.stringify(path)).length).fill(0x20);
  for (let length = ERROR_BYTES; ; length -= 32) {
    const json = stamp(errorObject({ code, message: message.slice(0, length) }, path), path);
    if (json.length > response.length) continue;
    response.set(json);
    return response;
  }
}

function readiness({ ready }: ModelRunner): Outcome {
  if (ready) return { answer: { status: 200, body: EMPTY }, inference: undefined };
  throw new ServiceError(
    'ENCLAVE_UNAVAILABLE',
    "all of the enclave's threads are held by long requests",
  );
}

async function open(
  { path, body, encapsulatedKey }: Content<'request'>,
  { identity, recipient }: ExchangeContext,
): Promise<{ body: Uint8Array; secret?: ResponseSecret }> {
  if (encapsulatedKey === undefined) {
    if (identity.settings.plaintext || isMetadata(path)) return { body };
    throw new InputError(
      'PLAINTEXT_REFUSED',
      'this enclave accepts encrypted (EHBP) requests only',
    );
  }
  try {
    return await recipient.openRequest(encapsulatedKey, body);
  } catch (cause) {
    if (!(cause instanceof VerificationError)) throw cause;
    const code = cause.code === 'EHBP_MALFORMED' ? 'BAD_REQUEST' : 'KEY_CONFIG_MISMATCH';
    throw new InputError(code, cause.message, { cause });
  }
}

function jobOf(path: string, body: Uint8Array, context: ExchangeContext): Job {
  const { model_id: name, model_version: version } = context.identity;
  const salt = toHex(context.random(SALT_BYTES));
  return { body, name, version, path, salt, maxNesting: context.maxNesting };
}

/** A caller who leaves frees its place at once, and not at the next frame. */
async function generate(job: Job, model: ModelRunner, { signal }: Outlet): Promise<Generation> {
  const answer = await model.generate(job);
  if (signal.aborted) answer.stop();
  else signal.addEventListener('abort', () => answer.stop());
  return answer;
}

async function stream(
  answer: StreamedAnswer,
  { body, nonce, secret }: { body: Uint8Array; nonce?: Uint8Array; secret?: ResponseSecret },
  outlet: Outlet,
  { random, streamSeconds: seconds = STREAM_SECONDS.fallback }: ExchangeContext,
): Promise<Outcome> {
  const responseNonce = secret && random(RESPONSE_NONCE_BYTES);
  const chunks = secret && responseNonce && (await responseChunks(secret, responseNonce));
  const seal = chunks?.seal ?? (async (frame: Uint8Array) => frame);
  outlet.start({ streamed: true, responseNonce });
  const { lastFrame, responseHash } = await sendStream(answer, { outlet, seal, seconds });
  return {
    answer: { status: 200, body: lastFrame },
    inference: { request: body, responseHash, nonce, executionMs: answer.executionMs },
    streamed: true,
  };
}

/** Metadata is public, and its request holds no data. */
function isMetadata(path: string): boolean {
  return METADATA.test(path);
}

function checkPath(path: string, { model_id: name, model_version: version }: Identity): void {
  const served = (route: typeof inferPath): boolean =>
    path === route(name) || path === route(name, version);
  if (path === EMBEDDINGS_PATH || path === RERANK_PATH || isGeneration(path)) return;
  if (served(inferPath) || served(metadataPath)) return;
  throw new InputError(
    'NOT_FOUND',
    `this enclave serves ${modelPath(name)}, in version ${version}`,
  );
}

function metadata({ identity, model }: ExchangeContext): object {
  const { model_id: name, model_version: version } = identity;
  return { name, versions: [version], platform: 'onnx_onnxv1', ...model.metadata };
}
