// The bodies of /v1/rerank, which Cohere, Jina and vLLM share.
import * as v from 'valibot';
import { NUMERIC_TYPES } from '../../../../protocol/oip/datatypes.js';
import { uint } from '../../../../protocol/schema.js';
import { parseCall, refuseOtherFields, sharedFields } from '../fields.js';
import type { Job } from '../job.js';
import { assemble, COUNT_WIDTH, parametersOf } from '../response.js';

const MAX_DOCUMENTS = 2048;

const document = v.union(
  [
    v.string(),
    v.pipe(
      v.strictObject({ text: v.string() }),
      v.transform(({ text }) => text),
    ),
  ],
  'expected a text, or an object with only "text"',
);

const requestSchema = v.object({
  ...sharedFields,
  query: v.string(),
  documents: v.pipe(
    v.custom<unknown[]>(Array.isArray, 'expected a list of texts'),
    v.nonEmpty('expected at least one document'),
    v.maxLength(MAX_DOCUMENTS, `expected at most ${MAX_DOCUMENTS} documents`),
    v.array(document),
  ),
  top_n: v.nullish(v.pipe(uint, v.minValue(1))),
  return_documents: v.nullish(v.boolean(), false),
  raw_scores: v.nullish(v.boolean(), false),
  user: v.nullish(v.string()),
});

export type RerankRequest = v.InferOutput<typeof requestSchema>;

export interface Scored {
  index: number;
  score: number;
  tokens: number;
}

export function parseRerankRequest(job: Job): RerankRequest {
  return parseCall(job, 'a rerank', requestSchema, (fields) =>
    refuseOtherFields(fields, Object.keys(requestSchema.entries)),
  );
}

export function encodeRanking(
  job: Job,
  request: RerankRequest,
  scored: readonly Scored[],
): Uint8Array {
  const tokens = scored.reduce((sum, one) => sum + one.tokens, 0);
  let padding = COUNT_WIDTH - String(tokens).length;
  // Which documents come back must not show, so there is room for all that the request could hold.
  if (request.return_documents) padding += job.body.length;
  const ranked = scored.toSorted((a, b) => b.score - a.score).slice(0, request.top_n ?? undefined);
  const results = ranked.map(({ index, score }) => {
    const relevance_score = Math.fround(score);
    padding += COUNT_WIDTH + NUMERIC_TYPES.FP32.width - `${index}${relevance_score}`.length;
    if (!request.return_documents) return { index, relevance_score };
    const text = request.documents[index];
    padding -= Buffer.byteLength(JSON.stringify(text));
    return { index, relevance_score, document: { text } };
  });
  const fields = {
    model: job.name,
    usage: { total_tokens: tokens },
    parameters: parametersOf(job),
    results,
  };
  return assemble(JSON.stringify(fields), padding);
}
