import * as v from 'valibot';
import { toHex } from '../../protocol/bytes.js';
import { sealRequest } from '../../protocol/ehbp/request.js';
import {
  openResponse,
  RESPONSE_NONCE_BYTES,
  type ResponseSecret,
} from '../../protocol/ehbp/response.js';
import { InputError, parseAs, VerificationError } from '../../protocol/errors.js';
import { HEADERS, MAX_REQUEST_BYTES, OPERATION_FIELD } from '../../protocol/http.js';
import { enclaveId } from '../../protocol/identity.js';
import { type Message, splitMessage } from '../../protocol/oip/framing.js';
import { enclaveRefusal, relayRefusal } from '../../protocol/remote/refusal.js';
import type { RelayApi, RelayReply } from '../../protocol/remote/relay-api.js';
import { hexBytes } from '../../protocol/schema.js';
import { TRAILER_WANTED } from '../../protocol/stream/trailer.js';
import type { TrustedEnclave } from '../../verifier/enclave.js';
import type { LogMark } from '../log/anchor.js';
import { readAnswer } from './bodies.js';
import { readHeader } from './collect.js';

const nonceSchema = hexBytes(RESPONSE_NONCE_BYTES, RESPONSE_NONCE_BYTES);
const operationSchema = v.object({ parameters: v.object({ [OPERATION_FIELD]: v.string() }) });

export interface Outgoing {
  enclave: TrustedEnclave;
  path: string;
  request: Uint8Array;
  nonce: Uint8Array;
  /** How far the client had followed the log when the request left. */
  mark: LogMark;
  /** Whether the request asks for a stream. */
  streamed?: boolean | undefined;
}

export interface Sent extends Outgoing {
  secret: ResponseSecret;
  reply: RelayReply;
}

export interface Opened extends Message {
  response: Uint8Array;
}

/** Encrypts the request to the enclave's attested key, and posts it. */
export async function send(
  relay: RelayApi,
  outgoing: Outgoing,
  signal?: AbortSignal,
): Promise<Sent> {
  const { identity } = outgoing.enclave;
  const { body, secret } = await sealRequest(identity.encryption_key, outgoing.request);
  if (body.length > MAX_REQUEST_BYTES) {
    throw new InputError(
      'TOO_LARGE',
      `the request has ${body.length} bytes; the limit is ${MAX_REQUEST_BYTES}`,
    );
  }
  const headers = {
    'Content-Type': 'application/json',
    [HEADERS.enclave]: enclaveId(identity.signing_key),
    [HEADERS.encapsulatedKey]: toHex(secret.encapsulatedKey),
    [HEADERS.nonce]: toHex(outgoing.nonce),
    [HEADERS.logPosition]: outgoing.mark.header,
    ...(outgoing.streamed && { [HEADERS.trailer]: TRAILER_WANTED }),
  };
  return { ...outgoing, secret, reply: await relay.post(outgoing.path, headers, body, signal) };
}

/** The enclave has gone or has new keys, and has not read the request (EHBP section 5.4.3). */
export function hasStaleKey({ reply }: Sent): boolean {
  return reply.status === 422 && !reply.headers.has(HEADERS.responseNonce);
}

/** Gives the plaintext if it is to the operation that was asked for. Throws if it is an error. */
export async function open(sent: Sent): Promise<Opened> {
  const { path, secret, reply } = sent;
  if (reply.status >= 400 && !reply.headers.has(HEADERS.responseNonce)) throw relayRefusal(reply);
  const response = await openResponse(secret, responseNonceOf(sent), reply.body);
  const answer = parseAs('RESPONSE_MALFORMED', 'the response', () => splitMessage(response));
  checkOperation(answer.json, path);
  const refusal = enclaveRefusal(answer.json);
  if (refusal) throw refusal;
  return { ...answer, response };
}

export function responseNonceOf({ reply }: Sent): Uint8Array {
  return readHeader(reply.headers, HEADERS.responseNonce, nonceSchema);
}

export function checkOperation(json: unknown, path: string): void {
  const answered = readAnswer(operationSchema, { json }).parameters[OPERATION_FIELD];
  if (answered === path) return;
  throw new VerificationError(
    'OPERATION_MISMATCH',
    `the response answers ${answered}, not ${path}`,
  );
}
