// One request of the kind that a model serves, and its answer in a line.

import { encodeRequest, type InputTensor, textRequest } from '../../client/session/bodies.js';
import { outputsOf } from '../../client/session/tasks.js';
import type { LoadedModel } from '../../enclave/model/load.js';
import { metadataOf } from '../../enclave/model/model.js';
import type { TensorSpec } from '../../enclave/model/runtime/session.js';
import type { WholeAnswer } from '../../enclave/model/tasks/generate/generation.js';
import { fromUtf8, utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import {
  CHAT_PATH,
  COMPLETIONS_PATH,
  EMBEDDINGS_PATH,
  inferPath,
  RERANK_PATH,
} from '../../protocol/http.js';
import { splitMessage } from '../../protocol/oip/framing.js';
import { product } from '../../protocol/oip/tensor.js';
import { answerLines } from './answer.js';

const TEXT = 'Ingrid took the morning ferry from Oslo to Copenhagen.';
/** Short, since a small decoder may have a context of a few dozen bytes. */
const OPENING = 'Hello';
const SAMPLE_TOKENS = 12;
const QUERY = 'Where did the ferry go?';

export interface Sample {
  ok: boolean;
  request: string;
  answer: string;
}

/** Zeros may mean nothing to a graph, so only a text that fails is a refusal. */
export async function runSample(model: LoadedModel, name: string): Promise<Sample> {
  const { task, inputs } = metadataOf(model.plan);
  const request =
    task === 'tensors'
      ? 'zeros, with 1 for each size that can vary'
      : JSON.stringify(task === 'reranking' ? [QUERY, TEXT] : TEXT);
  const call = (): [path: string, body: Uint8Array] => {
    if (task === 'embedding') return [EMBEDDINGS_PATH, utf8(JSON.stringify({ input: TEXT }))];
    if (task === 'reranking')
      return [RERANK_PATH, utf8(JSON.stringify({ query: QUERY, documents: [TEXT] }))];
    return [
      inferPath(name),
      encodeRequest(task === 'tensors' ? { inputs: inputs.map(zeros) } : textRequest([TEXT])),
    ];
  };
  try {
    if (task === 'generation')
      return { ok: true, request: JSON.stringify(OPENING), answer: await generated(model, name) };
    const [path, body] = call();
    const { response } = await model.run({ name, version: '1', salt: '', path, body });
    const lines = answerLines(outputsOf(path, splitMessage(response)));
    return {
      ok: true,
      request,
      answer: lines.map((line) => line.trim().replace('; --json prints all', '')).join('; '),
    };
  } catch (cause) {
    if (task === 'tensors') return { ok: false, request, answer: `none: ${messageOf(cause)}` };
    throw new InputError('MODEL_INVALID', `the model fails on a sample: ${messageOf(cause)}`, {
      cause,
    });
  }
}

async function generated(model: LoadedModel, name: string): Promise<string> {
  const { task } = model.plan;
  const chats = 'chat' in task && 'template' in task.chat;
  const prompt = chats ? { messages: [{ role: 'user', content: OPENING }] } : { prompt: OPENING };
  const body = utf8(JSON.stringify({ ...prompt, max_tokens: SAMPLE_TOKENS, temperature: 0 }));
  const path = chats ? CHAT_PATH : COMPLETIONS_PATH;
  const generation = await model.generate({ name, version: '1', salt: '', path, body });
  const { response } = await (generation as WholeAnswer).result;
  const [{ message, text }] = JSON.parse(fromUtf8(response)).choices;
  return JSON.stringify(message?.content ?? text);
}

function zeros({ name, datatype, shape: declared }: TensorSpec): InputTensor {
  const shape = declared.map((size) => (size < 0 ? 1 : size));
  return {
    name,
    datatype,
    shape,
    data: Array(product(shape)).fill(datatype === 'BYTES' ? 'sample' : 0),
  };
}
