import { NONCE_BYTES } from '../../protocol/air/claims.js';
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
import { answerHeaders, followedBy } from './answer-headers.js';
import type { Guard } from './guard.js';
import { enclavePath, wantedBy } from './models.js';
import { modelNamedIn } from './named-model.js';
import { Streams } from './streams.js';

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
        return streams.reply(answer, call, (last) =>
          answerHeaders(last, prover, {}, followedBy(request)),
        );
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

  async function reply(answer: Answer, { added, request }: Call): Promise<Reply> {
    const framing = answer.responseNonce ? undefined : binaryHeaders(answer.body);
    return {
      status: answer.status,
      type: 'application/json',
      body: answer.body,
      headers: Object.assign(
        await answerHeaders(answer, prover, added, followedBy(request)),
        framing,
      ),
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
