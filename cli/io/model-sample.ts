// One request of the kind that a model serves, and its answer in a line.

import { encodeRequest, type InputTensor, textRequest } from '../../client/session/bodies.js';
import { outputsOf } from '../../client/session/tasks.js';
import type { LoadedModel } from '../../enclave/model/load.js';
import { metadataOf } from '../../enclave/model/model.js';
import type { TensorSpec } from '../../enclave/model/runtime/session.js';
import { utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { EMBEDDINGS_PATH, inferPath, RERANK_PATH } from '../../protocol/http.js';
import { splitMessage } from '../../protocol/oip/framing.js';
import { product } from '../../protocol/oip/tensor.js';
import { answerLines } from './answer.js';

const TEXT = 'Ingrid took the morning ferry from Oslo to Copenhagen.';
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

function zeros({ name, datatype, shape: declared }: TensorSpec): InputTensor {
  const shape = declared.map((size) => (size < 0 ? 1 : size));
  return {
    name,
    datatype,
    shape,
    data: Array(product(shape)).fill(datatype === 'BYTES' ? 'sample' : 0),
  };
}
