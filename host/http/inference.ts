import { NONCE_BYTES } from '../../protocol/air/claims.js';
import { base64url, toHex } from '../../protocol/bytes.js';
import { EMBEDDINGS_PATH, HEADERS, inferPath, modelRoute } from '../../protocol/http.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';
import { binaryHeaders, checkJsonLength } from '../../protocol/oip/framing.js';
import type { Prover } from '../log/prover.js';
import type { Fleet } from '../upstream/fleet.js';
import type { Answer } from '../upstream/session.js';
import { hexHeader } from './inputs.js';
import { enclavePath, wantedBy } from './models.js';
import type { Call, Reply, Route } from './router.js';

/** nginx buffers 4 KB of headers by default. The rest is room for the standard ones. */
const HEADER_BUDGET = 3600;

export function inferenceRoutes(fleet: Fleet, prover: Prover): Route[] {
  async function infer(call: Call, path: string): Promise<Reply> {
    const { request } = call;
    const encapsulatedKey = hexHeader(request, HEADERS.encapsulatedKey, { min: 32, max: 32 });
    const nonce = hexHeader(request, HEADERS.nonce, NONCE_BYTES);
    const wanted = wantedBy(call);
    fleet.requireRoom(wanted);
    const body = await call.body();
    if (!encapsulatedKey) checkJsonLength(body, request.headers[HEADERS.jsonLength.toLowerCase()]);
    if (!encapsulatedKey && fleet.connected().length > 1) wanted.model ??= modelNamedIn(body);

    const answer = await fleet.send(wanted, (session) =>
      session.infer({ path, body, encapsulatedKey, nonce }),
    );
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
      access: 'anyone',
      handle: (call) => infer(call, enclavePath(call, inferPath)),
    },
    {
      method: 'POST',
      path: /^\/v1\/embeddings$/,
      access: 'anyone',
      handle: (call) => infer(call, EMBEDDINGS_PATH),
    },
  ];
}

/** OpenAI's API names the model in the body. What is wrong with a body is for the enclave to say. */
function modelNamedIn(body: Uint8Array): string | undefined {
  try {
    const json = parseJson(body);
    return isJsonObject(json) && typeof json.model === 'string' ? json.model : undefined;
  } catch {
    return undefined;
  }
}

export async function answerHeaders(
  { responseNonce, proof }: Answer,
  prover: Pick<Prover, 'firstReceipt'>,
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
    const value = base64url.encode(await prover.firstReceipt(entry));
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
