import { InputError, messageOf } from '../../protocol/errors.js';
import { TEXT_INPUT } from '../../protocol/http.js';
import { type Classify, loadClassifier } from './classifier.js';
import { type ModelContents, WEIGHTS } from './files.js';
import { encodeInferResponse, parseInferRequest, type ResponseHead } from './oip.js';
import { loadRuntime, type Runtime } from './runtime.js';
import { datatypeOf, type Tensor } from './tensors.js';

export interface Job extends Omit<ResponseHead, 'id'> {
  body: Uint8Array;
}

export interface JobResult {
  response: Uint8Array;
  /** Wall-clock time in the tokenizer and the runtime. */
  executionMs: number;
}

/** Turns a plaintext request body into a plaintext response body. */
export type Model = (job: Job) => Promise<JobResult>;

export async function loadModel(contents: ModelContents): Promise<Model> {
  const { runtime, classify } = await load(contents);
  return async ({ body, ...head }) => {
    const request = parseInferRequest(body);
    const started = performance.now();
    const outputs = await compute(request.inputs, runtime, classify);
    const executionMs = performance.now() - started;
    const response = encodeInferResponse(
      { ...head, id: request.id },
      choose(outputs, request.outputs),
    );
    return { response, executionMs };
  };
}

async function load(
  contents: ModelContents,
): Promise<{ runtime: Runtime; classify: Classify | undefined }> {
  try {
    const runtime = await loadRuntime(contents[WEIGHTS]);
    for (const value of [...runtime.inputs, ...runtime.outputs]) {
      if (!value.isTensor) throw new Error(`"${value.name}" is not a tensor`);
      datatypeOf(value.type);
    }
    return { runtime, classify: loadClassifier(contents, runtime) };
  } catch (cause) {
    throw new InputError('MODEL_INVALID', `cannot load the model: ${messageOf(cause)}`, { cause });
  }
}

function compute(
  inputs: Tensor[],
  runtime: Runtime,
  classify: Classify | undefined,
): Promise<Tensor[]> {
  const [first] = inputs;
  if (classify && inputs.length === 1 && first?.name === TEXT_INPUT && first.datatype === 'BYTES') {
    return classify(Array.from(first.data, String));
  }
  const given = inputs.map(({ name }) => name);
  const needed = runtime.inputs.map(({ name }) => name);
  if (given.length !== needed.length || !needed.every((name) => given.includes(name))) {
    const orText = classify ? `, or "${TEXT_INPUT}" as BYTES` : '';
    const message = `the model takes ${JSON.stringify(needed)}${orText}, not ${JSON.stringify(given)}`;
    throw new InputError('BAD_REQUEST', message.slice(0, 1024));
  }
  return runtime.run(inputs);
}

function choose(outputs: Tensor[], names: readonly string[]): Tensor[] {
  if (names.length === 0) return outputs;
  return [...new Set(names)].map((name) => {
    const output = outputs.find((tensor) => tensor.name === name);
    if (output !== undefined) return output;
    throw new InputError(
      'BAD_REQUEST',
      `the model has no output ${JSON.stringify(name.slice(0, 128))}`,
    );
  });
}
