// The bodies of OpenAI's embeddings call.
import * as v from 'valibot';
import { base64 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import { parseJson } from '../../protocol/json.js';
import { NUMERIC_TYPES } from '../../protocol/oip/datatypes.js';
import { bytesOf } from '../../protocol/oip/tensor.js';
import { conform, uint } from '../../protocol/schema.js';
import type { Embedding } from './encoder.js';
import { assemble, parametersOf, type ResponseHead, withMember } from './response.js';

const MAX_TEXTS = 2048;
/** The digits of a token count. */
const COUNT_WIDTH = 10;

const text = v.pipe(
  // Token numbers would be another tokenizer's, such as tiktoken's, and would give nonsense.
  v.string('expected text; token numbers are not accepted, since the enclave tokenises'),
  v.nonEmpty('a text is empty'),
);

const requestSchema = v.object({
  model: v.nullish(v.string()),
  input: v.pipe(
    v.unknown(),
    v.transform((input): unknown[] => (Array.isArray(input) ? input : [input])),
    v.nonEmpty('expected at least one text'),
    v.maxLength(MAX_TEXTS, `expected at most ${MAX_TEXTS} texts`),
    v.array(text),
  ),
  encoding_format: v.nullish(v.picklist(['float', 'base64']), 'float'),
  dimensions: v.nullish(v.pipe(uint, v.minValue(1))),
  // The host picks the path, so no body may be valid for two operations.
  inputs: v.optional(v.null('it belongs to the Open Inference Protocol')),
});

export type EmbeddingsRequest = v.InferOutput<typeof requestSchema>;

export function parseEmbeddingsRequest(body: Uint8Array, maxNesting?: number): EmbeddingsRequest {
  try {
    if (body.length === 0) throw new Error('the body is empty');
    return conform(requestSchema, parseJson(body, maxNesting));
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `not an embeddings request: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** The most that one vector can take in a response. */
export function roomFor({ length }: Float32Array, { encoding_format }: EmbeddingsRequest): number {
  return encoding_format === 'base64'
    ? 4 * Math.ceil((4 * length) / 3) + 2
    : length * (NUMERIC_TYPES.FP32.width + 1) + 2;
}

export function encodeEmbeddings(
  head: ResponseHead,
  request: EmbeddingsRequest,
  embeddings: readonly Embedding[],
): Uint8Array {
  const tokens = embeddings.reduce((sum, embedding) => sum + embedding.tokens, 0);
  let padding = 2 * (COUNT_WIDTH - String(tokens).length);
  const data = embeddings.map(({ vector }, index) => {
    const json = stringifyExactJson(
      request.encoding_format === 'base64' ? base64.encode(bytesOf(vector)) : vector,
    );
    padding += roomFor(vector, request) - json.length;
    return withMember({ object: 'embedding', index }, 'embedding', json);
  });
  const fields = {
    object: 'list',
    model: head.name,
    usage: { prompt_tokens: tokens, total_tokens: tokens },
    parameters: parametersOf(head),
  };
  return assemble(withMember(fields, 'data', `[${data.join(',')}]`), padding);
}
