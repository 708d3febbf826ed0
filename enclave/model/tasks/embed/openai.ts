// The bodies of OpenAI's embeddings call.
import * as v from 'valibot';
import { NUMERIC_TYPES } from '../../../../protocol/oip/datatypes.js';
import { uint } from '../../../../protocol/schema.js';
import { parseCall, refuseForeignFields, sharedFields } from '../fields.js';
import type { Job } from '../job.js';
import { assemble, COUNT_WIDTH, parametersOf, type ResponseHead, withMember } from '../response.js';

const MAX_TEXTS = 2048;

const text = v.pipe(
  // Token numbers would be another tokenizer's, such as tiktoken's, and would give nonsense.
  v.string(
    'expected text; token numbers are not accepted, since the enclave tokenises. In LangChain, set check_embedding_ctx_length=False',
  ),
  v.nonEmpty('a text is empty'),
);

const requestSchema = v.object({
  ...sharedFields,
  input: v.pipe(
    v.unknown(),
    // One list of token numbers is one text, however long it is.
    v.transform((input): unknown[] =>
      Array.isArray(input) && typeof input[0] !== 'number' ? input : [input],
    ),
    v.nonEmpty('expected at least one text'),
    v.maxLength(MAX_TEXTS, `expected at most ${MAX_TEXTS} texts`),
    v.array(text),
  ),
  encoding_format: v.nullish(v.picklist(['float', 'base64']), 'float'),
  dimensions: v.nullish(v.pipe(uint, v.minValue(1))),
  prompt_name: v.nullish(v.string()),
  normalize: v.nullish(v.boolean()),
});

export type EmbeddingsRequest = v.InferOutput<typeof requestSchema>;

export interface Embedding {
  vector: Float32Array;
  tokens: number;
}

export function parseEmbeddingsRequest(job: Job): EmbeddingsRequest {
  return parseCall(job, 'an embeddings', requestSchema, (fields) => {
    refuseForeignFields(fields, Object.keys(requestSchema.entries));
    // Where a client of the other API puts its salt, and Hugging Face's clients their settings.
    if ('parameters' in fields) refuseForeignFields(fields.parameters ?? {});
  });
}

/** The most that one vector can take in a response. */
export function roomFor(length: number, { encoding_format }: EmbeddingsRequest): number {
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
    const json = JSON.stringify(
      request.encoding_format === 'base64'
        ? Buffer.from(vector.buffer).toString('base64')
        : Array.from(vector),
    );
    padding += roomFor(vector.length, request) - json.length;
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
