import { InputError, messageOf } from '../../protocol/errors.js';
import { EMBEDDINGS_PATH, TEXT_INPUT } from '../../protocol/http.js';
import { type Classifier, loadClassifier } from './classifier.js';
import type { ModelContents } from './contents.js';
import { type Embed, type Embedding, loadEncoder } from './encoder.js';
import { encodeInferResponse, type InferRequest, type Output, parseInferRequest } from './oip.js';
import { encodeEmbeddings, parseEmbeddingsRequest, roomFor } from './openai.js';
import { checkSize, type ResponseHead } from './response.js';
import { loadRuntime, type Runtime, type TensorSpec } from './runtime.js';
import { checkInputs, chooseOutputs } from './signature.js';

export interface Job extends ResponseHead {
  body: Uint8Array;
  maxNesting?: number | undefined;
}

export interface JobResult {
  response: Uint8Array;
  /** Wall-clock time in the tokenizer and the runtime. */
  executionMs: number;
}

export interface Signature {
  inputs: readonly TensorSpec[];
  outputs: readonly TensorSpec[];
}

export interface Model {
  /** A text classifier states its texts and labels, though it takes its graph's tensors too. */
  signature: Signature;
  /** Turns a plaintext request body into a plaintext response body. */
  run(job: Job): Promise<JobResult>;
}

interface Parts {
  runtime: Runtime;
  classifier: Classifier | undefined;
  embed: Embed | undefined;
}

export async function loadModel(contents: ModelContents): Promise<Model> {
  const parts = await loadParts(contents);
  const { runtime, classifier } = parts;
  return {
    signature: {
      inputs: classifier ? [{ name: TEXT_INPUT, datatype: 'BYTES', shape: [-1] }] : runtime.inputs,
      outputs: (classifier ?? runtime).outputs,
    },
    run: (job) => (job.path === EMBEDDINGS_PATH ? embeddings(job, parts) : infer(job, parts)),
  };
}

async function loadParts(contents: ModelContents): Promise<Parts> {
  try {
    const runtime = await loadRuntime(contents);
    const classifier = loadClassifier(contents, runtime);
    return { runtime, classifier, embed: classifier ? undefined : loadEncoder(contents, runtime) };
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot load the model: ${messageOf(cause)}`, { cause });
  }
}

async function infer(job: Job, parts: Parts): Promise<JobResult> {
  const request = parseInferRequest(job.body, job.maxNesting);
  const started = performance.now();
  const outputs = await compute(request, parts);
  const executionMs = performance.now() - started;
  return { response: encodeInferResponse(job, request, outputs), executionMs };
}

async function compute(
  { inputs, outputs }: InferRequest,
  { runtime, classifier }: Parts,
): Promise<Output[]> {
  const [first] = inputs;
  if (
    classifier &&
    inputs.length === 1 &&
    first?.name === TEXT_INPUT &&
    first.datatype === 'BYTES'
  ) {
    const names = chooseOutputs(outputs, classifier.outputs);
    const results = await classifier.classify(first.data);
    return names.flatMap((name) => results.filter((result) => result.name === name));
  }
  checkInputs(inputs, runtime.inputs, classifier ? `, or "${TEXT_INPUT}" as BYTES` : '');
  return runtime.run(inputs, chooseOutputs(outputs, runtime.outputs));
}

async function embeddings(job: Job, { embed }: Parts): Promise<JobResult> {
  const request = parseEmbeddingsRequest(job.body, job.maxNesting);
  if ((request.model ?? job.name) !== job.name) {
    const asked = JSON.stringify(request.model?.slice(0, 128));
    throw new InputError('NOT_FOUND', `this enclave serves the model "${job.name}", not ${asked}`);
  }
  if (embed === undefined) {
    throw new InputError(
      'BAD_REQUEST',
      `"${job.name}" gives no embeddings: that takes a text encoder's folder, with its tokenizer.json`,
    );
  }
  const started = performance.now();
  const results: Embedding[] = [];
  for (const text of request.input) {
    const embedding = await embed(text, request.dimensions ?? undefined);
    checkSize(roomFor(embedding.vector, request) * request.input.length);
    results.push(embedding);
  }
  const executionMs = performance.now() - started;
  return { response: encodeEmbeddings(job, request, results), executionMs };
}
