import { toHex } from '../../protocol/bytes.js';
import { sealRequest } from '../../protocol/ehbp/request.js';
import { openResponse, RESPONSE_NONCE_BYTES } from '../../protocol/ehbp/response.js';
import { InputError } from '../../protocol/errors.js';
import { HEADERS, inferPath, MAX_REQUEST_BYTES } from '../../protocol/http.js';
import { hexBytes } from '../../protocol/schema.js';
import type { TrustedEnclave } from '../enclave.js';
import { readHeader } from './collect.js';
import { type RelayApi, type RelayReply, refused } from './relay-api.js';

export interface Sent {
  enclave: TrustedEnclave;
  path: string;
  nonce: Uint8Array;
  reply: RelayReply;
  /** The plaintext response. Throws if the answer is an error. */
  open(): Promise<Uint8Array>;
}

/** Encrypts `request` to the enclave's attested key, and posts it. */
export async function send(
  relay: RelayApi,
  enclave: TrustedEnclave,
  request: Uint8Array,
  nonce: Uint8Array,
): Promise<Sent> {
  const path = inferPath(enclave.identity.model_id);
  const { body, secret } = await sealRequest(enclave.identity.encryption_key, request);
  if (body.length > MAX_REQUEST_BYTES) {
    throw new InputError(
      'TOO_LARGE',
      `the request has ${body.length} bytes; the limit is ${MAX_REQUEST_BYTES}`,
    );
  }
  const headers = {
    'Content-Type': 'application/json',
    [HEADERS.encapsulatedKey]: toHex(secret.encapsulatedKey),
    [HEADERS.nonce]: toHex(nonce),
  };
  const reply = await relay.post(path, headers, body);
  return {
    enclave,
    path,
    nonce,
    reply,
    async open() {
      const { status } = reply;
      if (status !== 200 && !reply.headers.has(HEADERS.responseNonce))
        throw refused('the relay', reply);
      const responseNonce = readHeader(
        reply.headers,
        HEADERS.responseNonce,
        hexBytes(RESPONSE_NONCE_BYTES, RESPONSE_NONCE_BYTES),
      );
      const response = await openResponse(secret, responseNonce, reply.body);
      if (status !== 200) throw refused('the enclave', { status, body: response });
      return response;
    },
  };
}
