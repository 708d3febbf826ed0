// One request, from the bytes that the host sent to the bytes that it may see.
import type { Content } from '../link/messages.js';
import { toHex, utf8 } from '../protocol/bytes.js';
import type { Random } from '../protocol/crypto/index.js';
import type { Recipient } from '../protocol/ehbp/request.js';
import {
  RESPONSE_NONCE_BYTES,
  type ResponseSecret,
  sealResponse,
} from '../protocol/ehbp/response.js';
import { InputError, toAirlockError, VerificationError } from '../protocol/errors.js';
import {
  EMBEDDINGS_PATH,
  errorObject,
  httpStatus,
  inferPath,
  metadataPath,
  modelPath,
  modelRoute,
  OPERATION_FIELD,
  SALT_BYTES,
} from '../protocol/http.js';
import type { Identity } from '../protocol/identity.js';
import type { ModelRunner } from './model/pool.js';
import type { Inference } from './receipts.js';

const METADATA = modelRoute('/metadata');

export interface ExchangeContext {
  identity: Identity;
  recipient: Recipient;
  model: ModelRunner;
  random: Random;
  maxNesting?: number | undefined;
}

export interface Outcome {
  answer: Omit<Content<'answer'>, 'receipt'>;
  /** Absent when the answer is an error or metadata. */
  inference: Inference | undefined;
}

/** What it throws is safe for the host to read. Any later error is encrypted like an answer. */
export async function exchange(
  request: Content<'request'>,
  context: ExchangeContext,
): Promise<Outcome> {
  const { body, secret } = await open(request, context);
  const { path } = request;
  // EHBP leaves the path open, so every answer says which one it is to.
  const stamp = (answer: object): Uint8Array =>
    utf8(JSON.stringify({ ...answer, parameters: { [OPERATION_FIELD]: path } }));
  let status = 200;
  let response: Uint8Array;
  let inference: Inference | undefined;
  try {
    checkPath(path, context.identity);
    if (!isMetadata(path)) inference = await infer({ ...request, body }, context);
    response = inference?.response ?? stamp(metadata(context));
  } catch (caught) {
    const error = toAirlockError(caught);
    status = httpStatus(error);
    response = stamp(errorObject(error, path));
  }
  if (secret === undefined) return { answer: { status, body: response }, inference };
  const responseNonce = context.random(RESPONSE_NONCE_BYTES);
  return {
    answer: { status, responseNonce, body: await sealResponse(secret, responseNonce, response) },
    inference,
  };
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

async function infer(
  { path, body, nonce }: Content<'request'>,
  context: ExchangeContext,
): Promise<Inference> {
  const { model_id: name, model_version: version } = context.identity;
  const salt = toHex(context.random(SALT_BYTES));
  const job = { body, name, version, path, salt, maxNesting: context.maxNesting };
  const { response, executionMs } = await context.model.run(job);
  return { request: body, response, nonce, executionMs };
}

/** Metadata is public, and its request holds no data. */
function isMetadata(path: string): boolean {
  return METADATA.test(path);
}

function checkPath(path: string, { model_id: name, model_version: version }: Identity): void {
  const served = (route: typeof inferPath): boolean =>
    path === route(name) || path === route(name, version);
  if (path === EMBEDDINGS_PATH || served(inferPath) || served(metadataPath)) return;
  throw new InputError(
    'NOT_FOUND',
    `this enclave serves ${modelPath(name)}, in version ${version}`,
  );
}

function metadata({ identity, model }: ExchangeContext): object {
  const { model_id: name, model_version: version } = identity;
  return { name, versions: [version], platform: 'onnx_onnxv1', ...model.signature };
}
