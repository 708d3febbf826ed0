import { NONCE_BYTES } from '../../protocol/air/claims.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import {
  CHAT_PATH,
  COMPLETIONS_PATH,
  EMBEDDINGS_PATH,
  HEADERS,
  inferPath,
  isGeneration,
  modelRoute,
  RERANK_PATH,
  requireUncompressed,
} from '../../protocol/http.js';
import type { JsonObject } from '../../protocol/json.js';
import { binaryHeaders, checkJsonLength } from '../../protocol/oip/framing.js';
import { hexHeader } from '../http/inputs.js';
import type { Call, Reply, Route } from '../http/router.js';
import type { Prover } from '../log/prover.js';
import type { Fleet, Wanted } from '../upstream/fleet.js';
import type { Answer } from '../upstream/session.js';
import type { Guard } from './guard.js';
import { enclavePath, wantedBy } from './models.js';
import { modelNamedIn } from './named-model.js';
import { Streams } from './streams.js';

/** nginx buffers 4 KB of headers by default. The rest is room for the standard ones. */
const HEADER_BUDGET = 3600;

const OPEN_ACCESS = { reason: 'open_access' };

/** Without a guard, everyone is allowed. */
export function inferenceRoutes(fleet: Fleet, prover: Prover, guard?: Guard): Route[] {
  const streams = new Streams();

  async function infer(call: Call, path: string, action: string): Promise<Reply> {
    const { request } = call;
    requireUncompressed(request.headers['content-encoding']);
    const encapsulatedKey = hexHeader(request, HEADERS.encapsulatedKey, { min: 32, max: 32 });
    const nonce = hexHeader(request, HEADERS.nonce, NONCE_BYTES);
    const wanted = wantedBy(call);
    // Before the policy, so that an overload costs no decision, no rate limit's token and no envelope.
    fleet.requireRoom(wanted);
    // The body waits for the decision, unless only the body can say which model is meant.
    const early = !encapsulatedKey && modelsFor(wanted).length > 1 ? await call.body() : undefined;
    if (early) wanted.model = modelNamedIn(early);

    async function serve(decided: JsonObject): Promise<Reply> {
      const body = early ?? (await call.body());
      if (!encapsulatedKey)
        checkJsonLength(body, request.headers[HEADERS.jsonLength.toLowerCase()]);
      const sent = { path, body, encapsulatedKey, nonce };
      const answer = await fleet.send(wanted, (session) =>
        isGeneration(path)
          ? session.generate(sent, decided, call.whenClosed)
          : session.infer(sent, decided),
      );
      if ('frames' in answer)
        return streams.reply(answer, call, (last) => answerHeaders(last, prover));
      return reply(answer, call);
    }

    if (guard === undefined) return serve(OPEN_ACCESS);
    // From here on, the request can reach no other model than the one that the policy is asked about.
    wanted.model = onlyModel(wanted);
    const resource = { type: 'Model', id: wanted.model } as const;
    const context = { encrypted: encapsulatedKey !== undefined };
    return guard(call, { question: { action, resource, context }, nonce, serve });
  }

  /** The enclaves' own names for their models. The Air-Enclave header outranks the path. */
  function modelsFor(wanted: Wanted): string[] {
    return [...new Set(fleet.serving(wanted).map(({ enclave }) => enclave.identity.model_id))];
  }

  function onlyModel(wanted: Wanted): string {
    const [model, ...others] = modelsFor(wanted);
    if (model !== undefined && others.length === 0) return model;
    throw new InputError('BAD_REQUEST', 'the relay has several models; name one with ?model=');
  }

  async function reply(answer: Answer, { added }: Call): Promise<Reply> {
    const framing = answer.responseNonce ? undefined : binaryHeaders(answer.body);
    return {
      status: answer.status,
      type: 'application/json',
      body: answer.body,
      headers: Object.assign(await answerHeaders(answer, prover, added), framing),
      chunked: answer.responseNonce !== undefined,
    };
  }

  return [
    {
      method: 'POST',
      path: modelRoute('/infer'),
      access: 'anyone',
      handle: (call) => infer(call, enclavePath(call, inferPath), 'infer'),
    },
    {
      method: 'POST',
      path: /^\/v1\/embeddings$/,
      access: 'anyone',
      handle: (call) => infer(call, EMBEDDINGS_PATH, 'embed'),
    },
    // Not actions of their own: a policy that forbids a model's inferences must go on doing so.
    ...[RERANK_PATH, CHAT_PATH, COMPLETIONS_PATH].map(
      (path): Route => ({
        method: 'POST',
        path: new RegExp(`^${path}$`),
        access: 'anyone',
        handle: (call) => infer(call, path, 'infer'),
      }),
    ),
    streams.route,
  ];
}

export async function answerHeaders(
  { responseNonce, proof }: Answer,
  prover: Pick<Prover, 'firstReceipt'>,
  added: Record<string, string> = {},
): Promise<Record<string, string>> {
  const headers: Record<string, string> = {};
  if (responseNonce) headers[HEADERS.responseNonce] = toHex(responseNonce);
  if (proof === undefined) return headers;

  headers[HEADERS.receipt] = base64url(proof.receipt.bytes);
  headers[HEADERS.envelope] = base64url(proof.envelope.bytes);
  headers[HEADERS.attestation] = toHex(proof.attestationHash);
  let room = HEADER_BUDGET;
  for (const name in headers) room -= wireLength(name, headers[name]);
  for (const name in added) room -= wireLength(name, added[name]);
  // A path grows with the log. One that does not fit is left for the client to fetch.
  for (const [name, entry] of [
    [HEADERS.receiptInclusion, proof.receipt],
    [HEADERS.envelopeInclusion, proof.envelope],
  ] as const) {
    const value = base64url(await prover.firstReceipt(entry));
    if (wireLength(name, value) > room) continue;
    headers[name] = value;
    room -= wireLength(name, value);
  }
  return headers;
}

function wireLength(name: string, value: string = ''): number {
  return name.length + value.length + ': \r\n'.length;
}

/** Node's own, which is ten times as quick as the portable one. */
function base64url({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString('base64url');
}
