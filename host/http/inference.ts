import { NONCE_BYTES } from '../../protocol/air/claims.js';
import { base64url, toHex } from '../../protocol/bytes.js';
import {
  EMBEDDINGS_PATH,
  HEADERS,
  inferPath,
  MAX_REQUEST_BYTES,
  modelRoute,
} from '../../protocol/http.js';
import { binaryHeaders, checkJsonLength } from '../../protocol/oip/framing.js';
import type { Prover } from '../log/prover.js';
import type { EnclaveConnection } from '../upstream/connection.js';
import type { Answer } from '../upstream/session.js';
import { hexHeader, readBody } from './inputs.js';
import { enclavePath, modelRoutes } from './models.js';
import { type Call, json, type Reply, type Route } from './router.js';

/** nginx buffers 4 KB of headers by default. The rest is room for the standard ones. */
const HEADER_BUDGET = 3600;

export function inferenceRoutes(connection: EnclaveConnection, prover: Prover): Route[] {
  async function infer({ request }: Call, path: string): Promise<Reply> {
    const encapsulatedKey = hexHeader(request, HEADERS.encapsulatedKey, { min: 32, max: 32 });
    const nonce = hexHeader(request, HEADERS.nonce, NONCE_BYTES);
    const body = await readBody(request, MAX_REQUEST_BYTES);
    if (!encapsulatedKey) checkJsonLength(body, request.headers[HEADERS.jsonLength.toLowerCase()]);

    const answer = await connection.current().session.infer({ path, body, encapsulatedKey, nonce });
    const framing = answer.responseNonce ? undefined : binaryHeaders(answer.body);
    return {
      status: answer.status,
      type: 'application/json',
      body: answer.body,
      headers: { ...framing, ...(await answerHeaders(answer, prover)) },
      chunked: answer.responseNonce !== undefined,
    };
  }

  return [
    {
      method: 'POST',
      path: modelRoute('/infer'),
      handle: (call) => infer(call, enclavePath(call, inferPath)),
    },
    { method: 'POST', path: /^\/v1\/embeddings$/, handle: (call) => infer(call, EMBEDDINGS_PATH) },
    ...modelRoutes(connection),
    { method: 'GET', path: /^\/v2\/health\/live$/, handle: () => json({ live: true }) },
    {
      method: 'GET',
      path: /^\/v2\/health\/ready$/,
      handle: () => json({ ready: true, model: connection.current().enclave.identity.model_id }),
    },
  ];
}

export async function answerHeaders(
  { responseNonce, proof }: Answer,
  prover: Pick<Prover, 'inclusionReceipt'>,
): Promise<Record<string, string>> {
  const headers: Record<string, string> = {};
  if (responseNonce) headers[HEADERS.responseNonce] = toHex(responseNonce);
  if (proof === undefined) return headers;

  headers[HEADERS.receipt] = base64url.encode(proof.receipt.bytes);
  headers[HEADERS.envelope] = base64url.encode(proof.envelope.bytes);
  headers[HEADERS.attestation] = toHex(proof.attestationHash);
  // A path grows with the log. One that does not fit is left for the client to fetch.
  for (const [name, entry] of [
    [HEADERS.receiptInclusion, proof.receipt],
    [HEADERS.envelopeInclusion, proof.envelope],
  ] as const) {
    const value = base64url.encode(await prover.inclusionReceipt(entry.index));
    if (wireLength({ ...headers, [name]: value }) <= HEADER_BUDGET) headers[name] = value;
  }
  return headers;
}

function wireLength(headers: Record<string, string>): number {
  return Object.entries(headers).reduce(
    (sum, [name, value]) => sum + `${name}: ${value}\r\n`.length,
    0,
  );
}
