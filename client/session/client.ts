import { utf8 } from '../../protocol/bytes.js';
import { type Random, randomBytes } from '../../protocol/crypto/index.js';
import { InputError, type PolicyError, type VerificationError } from '../../protocol/errors.js';
import {
  CHAT_PATH,
  type COMPLETIONS_PATH,
  EMBEDDINGS_PATH,
  isGeneration,
  RERANK_PATH,
} from '../../protocol/http.js';
import type { Carrier } from '../../protocol/remote/carrier.js';
import { baseUrl, type CallerHeaders, relayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import type { Report } from '../../verifier/report.js';
import { requireRelayKeys, type TrustInput } from '../../verifier/trust.js';
import { type DirectoryMemory, followDirectory } from '../directory/follower.js';
import { logAnchors } from '../log/anchor.js';
import type { LogFollower } from '../log/follower.js';
import { type LogMemory, type LogView, openLogView } from '../log/view.js';
import { type VerifyingApi, verifyingApi } from './api.js';
import {
  encodeRequest,
  type InferRequest,
  type ModelMetadata,
  type OutputTensor,
  parseRequest,
  readOutputs,
  textRequest,
} from './bodies.js';
import {
  type ChatOptions,
  type ChatRequest,
  type Generated,
  generate,
  generatedOutputs,
  streamedRequest,
} from './chat.js';
import { verifyingFetch } from './fetch.js';
import { type CallOptions, openSession, type Proof } from './session.js';
import {
  type Entity,
  outputsOf,
  type Ranked,
  readClassification,
  readEmbeddings,
  readEntities,
  readRanking,
} from './tasks.js';

export interface ClientOptions {
  /** The relay's address. */
  url: string | URL;
  /** A trust file, parsed or as it was read. */
  trust: TrustInput;
  /** The model for calls that name none. */
  model?: string | undefined;
  /** Called before each request to the relay, which can read what this gives. */
  headers?: CallerHeaders | undefined;
  /** Keeps the client's checkpoint of the log across runs. Without it, that lasts as long as the client. */
  logMemory?: LogMemory | undefined;
  /** Also holds each proof against this follower, which can be of another address. That costs requests. */
  log?: LogFollower | undefined;
  /** How long to wait for the witnesses that `trust` demands: 10 seconds by default, and at most 30. */
  witnessWaitMs?: number | undefined;
  /** Keeps the client's view of the directory across runs, so a fork or a rollback is refused. */
  directory?: DirectoryMemory | undefined;
  /** Gets each proof before the caller gets the answer. If it throws, the answer is withheld. */
  onProof?: ((proof: Proof) => void | Promise<void>) | undefined;
  /** What carries the requests to the relay. */
  fetch?: typeof fetch;
  /** Takes the place of `fetch`. Under Node, `nodeCarrier` from `airlock-tee/proxy` is quicker. */
  carrier?: Carrier | undefined;
  clock?: Clock;
  random?: Random;
}

export interface VerifiedAnswer extends Proof {
  outputs: OutputTensor[];
}

export interface Classification extends Proof {
  label: string;
  score: number;
  /** Of all labels, in the order of the model's `id2label`. */
  probabilities: number[];
}

export interface Embeddings extends Proof {
  /** One for each text. */
  embeddings: number[][];
  tokens: number;
}

export interface Ranking extends Proof {
  /** The best first. */
  results: Ranked[];
  tokens: number;
}

export interface Entities extends Proof {
  entities: Entity[];
}

export interface ChatAnswer extends Generated, Proof {
  /** False only if the caller's own signal stopped it. */
  complete: boolean;
}

/** What the client throws when it rejects an enclave or an inference. */
export type Rejection = (VerificationError | PolicyError) & { report: Report };

/** Nothing is sent before the enclave is appraised, and nothing is returned before it is verified. */
export interface Client {
  /** Sends an Open Inference Protocol request: an object, JSON text, or a whole body. */
  infer(
    request: InferRequest | string | Uint8Array,
    options?: CallOptions,
  ): Promise<VerifiedAnswer>;
  classify(text: string, options?: CallOptions): Promise<Classification>;
  embed(
    input: string | readonly string[],
    options?: CallOptions & { dimensions?: number; promptName?: string },
  ): Promise<Embeddings>;
  rerank(
    query: string,
    documents: readonly string[],
    options?: CallOptions & { topN?: number },
  ): Promise<Ranking>;
  /** Finds the entities in a text, with a token classifier. */
  tag(text: string, options?: CallOptions): Promise<Entities>;
  /**
   * Streams the answer to the body of OpenAI's chat call, and resolves once its proof verifies. If
   * `signal` stops it, it resolves with the part that was sent and the proof of that, where it can.
   */
  chat(request: ChatRequest, options?: ChatOptions): Promise<ChatAnswer>;
  /** Sends the JSON body of a call under /v1 with all of its fields, and gives the answer as tensors. */
  call(
    path: typeof EMBEDDINGS_PATH | typeof RERANK_PATH | typeof CHAT_PATH | typeof COMPLETIONS_PATH,
    body: string | Uint8Array,
    options?: CallOptions,
  ): Promise<VerifiedAnswer>;
  metadata(options?: CallOptions): Promise<ModelMetadata>;
  /** The names of the relay's models whose enclaves the trust file accepts. */
  models(): Promise<string[]>;
  /** For other SDKs. It answers a failure with an HTTP error in the API's own shape. */
  fetch: typeof fetch;
}

/**
 * Makes a client of one relay. It contacts nobody until the first call.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { createClient } from 'airlock-tee';
 *
 * const client = createClient({ url: 'http://127.0.0.1:8080', trust: readFileSync('trust.json') });
 * const { label, report } = await client.classify('Claim your free prize');
 * console.log(label, report.simulated);
 * ```
 */
export function createClient(options: ClientOptions): Client {
  const trust = requireRelayKeys(options.trust);
  return openClient({ ...options, trust }, openLogView(trust, options.logMemory)).client;
}

export interface OpenClient {
  client: Client;
  /** What is behind its `fetch`. */
  api: VerifyingApi;
}

/** Clients that share `view` hold their answers to one log. */
export function openClient(options: ClientOptions, view: LogView): OpenClient {
  const { url, trust: given, model, onProof, clock = Date.now, random = randomBytes } = options;
  const trust = requireRelayKeys(given);
  if (options.headers && typeof options.headers !== 'function')
    throw new InputError('USAGE', '`headers` must be a function, such as apiKeyCredentials(key)');
  const relay = relayApi(url, options.carrier ?? options.fetch ?? fetch, options.headers);
  const directory = followDirectory(relay, trust, clock, options.directory, options.witnessWaitMs);
  const session = openSession({
    relay,
    directory,
    trust,
    clock,
    random,
    model,
    onProof,
    anchors: logAnchors({
      log: relay,
      trust,
      view,
      random,
      follower: options.log,
      witnessWaitMs: options.witnessWaitMs,
    }),
  });

  const api = verifyingApi(session, relay, new URL(baseUrl(String(url))).pathname);
  const client: Client = {
    async infer(request, call = {}) {
      const { answer, ...proof } = await session.infer(parseRequest(encodeRequest(request)), call);
      return { outputs: readOutputs(answer), ...proof };
    },
    async classify(text, call = {}) {
      const outputs = [{ name: 'label' }, { name: 'score' }, { name: 'probabilities' }];
      const { answer, ...proof } = await session.infer(
        parseRequest(encodeRequest({ ...textRequest([text]), outputs })),
        call,
      );
      return { ...readClassification(answer), ...proof };
    },
    async embed(input, { dimensions, promptName, ...call } = {}) {
      const body = utf8(JSON.stringify({ input, dimensions, prompt_name: promptName }));
      const { answer, ...proof } = await session.call(EMBEDDINGS_PATH, parseRequest(body), call);
      return { ...readEmbeddings(answer), ...proof };
    },
    async rerank(query, documents, { topN, ...call } = {}) {
      const body = utf8(JSON.stringify({ query, documents, top_n: topN }));
      const { answer, ...proof } = await session.call(RERANK_PATH, parseRequest(body), call);
      return { ...readRanking(answer), ...proof };
    },
    async tag(text, call = {}) {
      const request = encodeRequest({ ...textRequest([text]), outputs: [{ name: 'entities' }] });
      const { answer, ...proof } = await session.infer(parseRequest(request), call);
      return { entities: readEntities(answer), ...proof };
    },
    chat: async (request, call = {}) =>
      generate(session, CHAT_PATH, streamedRequest(request), call),
    async call(path, body, call = {}) {
      if (isGeneration(path)) {
        const { bundle, report, ...answer } = await generate(
          session,
          path,
          encodeRequest(body),
          call,
        );
        // Tensors cannot say that they are only a part.
        if (!answer.complete) call.signal?.throwIfAborted();
        return { outputs: generatedOutputs(answer), bundle, report };
      }
      const { answer, ...proof } = await session.call(
        path,
        parseRequest(encodeRequest(body)),
        call,
      );
      return { outputs: outputsOf(path, answer), ...proof };
    },
    metadata: (call = {}) => session.metadata(call),
    models: session.models,
    fetch: verifyingFetch(api),
  };
  return { client, api };
}
