// The one way in which a client reaches an enclave: appraise, encrypt, send, open, verify.

import * as v from 'valibot';
import type { Bundle } from '../../protocol/bundle.js';
import { equal, utf8 } from '../../protocol/bytes.js';
import { isRejection, parseAs, VerificationError } from '../../protocol/errors.js';
import { inferPath, metadataPath, SALT_BYTES } from '../../protocol/http.js';
import { parseJson } from '../../protocol/json.js';
import { copyOf, remembering } from '../../protocol/recall.js';
import type { ReplyHeaders } from '../../protocol/remote/carrier.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { conform } from '../../protocol/schema.js';
import { BUNDLE_CHECKS, checkBundle, KEY_SOURCE, REMEMBERED } from '../../verifier/bundle.js';
import { Checklist, type Report } from '../../verifier/report.js';
import type { Anchors } from '../log/anchor.js';
import {
  type ModelMetadata,
  metadataSchema,
  type ParsedRequest,
  readAnswer,
  saltRequest,
} from './bodies.js';
import {
  collectProof,
  fetchLoggedAttestation,
  type LoggedAttestation,
  type Target,
} from './collect.js';
import { addDecision } from './decision.js';
import { appraisedEnclaves, type Context, withReport } from './enclaves.js';
import { hasStaleKey, type Opened, open, type Sent, send } from './send.js';
import { Spread } from './spread.js';
import { type ReadStream, readStream, type StreamOptions } from './stream.js';

const MAX_ANSWER_AGE_SECONDS = 300;
const NONCE_BYTES = 16;

const listSchema = v.object({
  data: v.pipe(v.array(v.object({ id: v.pipe(v.string(), v.maxLength(1024)) })), v.maxLength(256)),
});

export interface CallOptions extends Target {
  signal?: AbortSignal | undefined;
}

/** What every verified answer comes with. */
export interface Proof {
  bundle: Bundle;
  report: Report;
}

export interface SessionOptions extends Context {
  model: string | undefined;
  anchors: Anchors;
  onProof: ((proof: Proof) => void | Promise<void>) | undefined;
}

interface Read {
  response: Uint8Array;
  /** A stream has its proof after its body, and any other answer in the reply's headers. */
  headers?: ReplyHeaders;
}

type Reader<Answer> = (sent: Sent) => Promise<Answer>;

interface Received<Answer> {
  answer: Answer;
  headers: ReplyHeaders;
  named: LoggedAttestation;
}

export interface Session {
  infer(body: ParsedRequest, options: CallOptions): Promise<Proof & { answer: Opened }>;
  /** A call under /v1, whose body can name the model. */
  call(
    path: string,
    body: ParsedRequest,
    options: CallOptions,
  ): Promise<Proof & { answer: Opened }>;
  /** Such a call whose body asks for a stream. It resolves with the proof of what came, whole or not. */
  stream(
    path: string,
    body: ParsedRequest,
    options: CallOptions & StreamOptions,
  ): Promise<Proof & { answer: ReadStream }>;
  metadata(options: CallOptions): Promise<ModelMetadata>;
  models(): Promise<string[]>;
}

export function openSession(context: SessionOptions): Session {
  const { relay, trust, clock, random } = context;
  const enclaves = appraisedEnclaves(context);
  const recall = remembering(REMEMBERED);
  const spread = new Spread(context);
  let logged: LoggedAttestation[] = [];

  async function deliver(
    route: typeof inferPath,
    request: Uint8Array,
    options: CallOptions,
    streamed?: boolean,
  ): Promise<Sent> {
    const { model = context.model, version, signal } = options;
    const attempt = async (appraisal: ReturnType<typeof enclaves>): Promise<Sent> => {
      const enclave = spread.choose(await appraisal);
      signal?.throwIfAborted();
      const sending = send(
        relay,
        {
          enclave,
          path: route(enclave.identity.model_id, version),
          request,
          nonce: random(NONCE_BYTES),
          mark: context.anchors.mark(),
          streamed,
        },
        // Once it is sent, a stream is stopped by asking, so that its proof still comes.
        streamed ? undefined : signal,
      );
      return spread.sending(enclave, sending);
    };
    signal?.throwIfAborted();
    const first = enclaves({ model, version });
    const sent = await attempt(first);
    return hasStaleKey(sent) ? attempt(enclaves({ model, version }, first)) : sent;
  }

  async function verify<Answer extends Read>(
    sent: Sent,
    reader: Reader<Answer>,
  ): Promise<Proof & { answer: Answer }> {
    const { request, nonce } = sent;
    const checks = new Checklist(BUNDLE_CHECKS);
    return withReport(checks, async () => {
      const { answer, headers, named } = await checks.run(
        'bundle',
        () => receive(sent, reader),
        'The answer opens.',
      );
      const read = async (): Promise<Bundle> => ({
        ...(await collectProof(relay, headers, named)),
        request,
        response: answer.response,
        directory: await context.directory?.forBundle(sent.enclave.identity.signing_key),
      });
      const freshness = { nonce, maxAgeSeconds: MAX_ANSWER_AGE_SECONDS, now: clock() };
      const anchor = context.anchors.of(sent.mark, headers);
      const { bundle } = await checkBundle(checks, read, trust, freshness, recall, anchor);
      named.inclusion = copyOf(bundle.inclusion.attestation);
      logged = [...new Set([named, ...logged])].slice(0, REMEMBERED);
      const proof = { bundle, report: { ...checks.report(), ...KEY_SOURCE } };
      await context.onProof?.(proof);
      return { ...proof, answer };
    });
  }

  async function receive<Answer extends Read>(
    sent: Sent,
    reader: Reader<Answer>,
  ): Promise<Received<Answer>> {
    const answer = await reader(sent).catch((error: unknown) => {
      if (error instanceof RefusalError) addDecision(error, sent, trust, clock());
      throw error;
    });
    const { headers = sent.reply.headers } = answer;
    const named = await fetchLoggedAttestation(relay, headers, logged);
    if (equal(named.attestation.identity, sent.enclave.attestation.identity))
      return { answer, headers, named };
    throw new VerificationError(
      'IDENTITY_MISMATCH',
      'the proof is for another enclave than the one that was asked',
    );
  }

  /** The list is the relay's word, so a name stays on it only if its enclave is trusted. */
  async function models(): Promise<string[]> {
    const body = await relay.get('/v1/models');
    const { data } = parseAs('RESPONSE_MALFORMED', "the relay's list of models", () =>
      conform(listSchema, parseJson(body)),
    );
    const trusted: string[] = [];
    let rejection: unknown;
    for (const id of new Set(data.map((card) => card.id))) {
      try {
        trusted.push((await enclaves({ model: id })).identity.model_id);
      } catch (error) {
        if (!isRejection(error)) throw error;
        rejection ??= error;
      }
    }
    if (trusted.length === 0 && rejection !== undefined) throw rejection;
    return trusted;
  }

  function deliverTo(
    path: string,
    body: ParsedRequest,
    options: CallOptions,
    streamed?: boolean,
  ): Promise<Sent> {
    const bytes = saltRequest(body, random(SALT_BYTES));
    const model = typeof body.json.model === 'string' ? body.json.model : options.model;
    return deliver(() => path, bytes, { ...options, model }, streamed);
  }

  return {
    async infer(body, options) {
      const bytes = saltRequest(body, random(SALT_BYTES));
      return verify(await deliver(inferPath, bytes, options), open);
    },
    call: async (path, body, options) => verify(await deliverTo(path, body, options), open),
    stream: async (path, body, options) =>
      verify(await deliverTo(path, body, options, true), (sent) =>
        spread.during(sent.enclave, readStream(relay, sent, options)),
      ),
    // No receipt, since nothing is inferred. Only the attested key could have encrypted the answer.
    metadata: async (options) =>
      readAnswer(metadataSchema, await open(await deliver(metadataPath, utf8('{}'), options))),
    models,
  };
}
