// The answers of the text tasks, as the client reads them.
import * as v from 'valibot';
import { parseAs } from '../../protocol/errors.js';
import { EMBEDDINGS_PATH, RERANK_PATH } from '../../protocol/http.js';
import { parseJson } from '../../protocol/json.js';
import type { Message } from '../../protocol/oip/framing.js';
import { base64Bytes, conform } from '../../protocol/schema.js';
import { type OutputTensor, readAnswer, readOutputs } from './bodies.js';

export interface Ranked {
  /** The document's place in the request. */
  index: number;
  score: number;
}

export interface Entity {
  /** The label, without its B- or I-. */
  entity_group: string;
  score: number;
  word: string;
  /** In code points, not in the units of a JavaScript string. */
  start: number;
  end: number;
}

const only = <T>(element: v.GenericSchema<T>) => v.object({ data: v.tuple([element]) });
const classificationSchema = v.object({
  outputs: v.tuple([only(v.string()), only(v.number()), v.object({ data: v.array(v.number()) })]),
});
const packedFloats = v.pipe(
  base64Bytes(),
  v.transform((bytes) => Array.from(new Float32Array(new Uint8Array(bytes).buffer))),
);
const usage = v.object({ total_tokens: v.number() });
const embeddingsSchema = v.object({
  data: v.array(v.object({ embedding: v.union([v.array(v.number()), packedFloats]) })),
  usage,
});
const rankingSchema = v.object({
  results: v.array(v.object({ index: v.number(), relevance_score: v.number() })),
  usage,
});
const entitiesSchema = v.array(
  v.object({
    entity_group: v.string(),
    score: v.number(),
    word: v.string(),
    start: v.number(),
    end: v.number(),
  }),
);

export function readClassification(answer: Message): {
  label: string;
  score: number;
  probabilities: number[];
} {
  const [label, score, all] = readAnswer(classificationSchema, answer).outputs;
  return { label: label.data[0], score: score.data[0], probabilities: all.data };
}

export function readEmbeddings(answer: Message): { embeddings: number[][]; tokens: number } {
  const { data, usage } = readAnswer(embeddingsSchema, answer);
  return { embeddings: data.map(({ embedding }) => embedding), tokens: usage.total_tokens };
}

export function readRanking(answer: Message): { results: Ranked[]; tokens: number } {
  const { results, usage } = readAnswer(rankingSchema, answer);
  return {
    results: results.map(({ index, relevance_score: score }) => ({ index, score })),
    tokens: usage.total_tokens,
  };
}

export function readEntities(answer: Message): Entity[] {
  const [{ data }] = readAnswer(v.object({ outputs: v.tuple([only(v.string())]) }), answer).outputs;
  return parseAs('RESPONSE_MALFORMED', 'the entities', () =>
    conform(entitiesSchema, parseJson(data[0])),
  );
}

/** Any answer as tensors, which is how the commands show it. */
export function outputsOf(path: string, answer: Message): OutputTensor[] {
  if (path === EMBEDDINGS_PATH) return embeddingOutputs(readEmbeddings(answer).embeddings);
  if (path !== RERANK_PATH) return readOutputs(answer);
  const { results } = readRanking(answer);
  const shape = [results.length];
  return [
    { name: 'index', datatype: 'INT32', shape, data: results.map(({ index }) => index) },
    { name: 'relevance_score', datatype: 'FP32', shape, data: results.map(({ score }) => score) },
  ];
}

export function embeddingOutputs(embeddings: readonly number[][]): OutputTensor[] {
  const shape = [embeddings.length, embeddings[0]?.length ?? 0];
  return [{ name: 'embedding', datatype: 'FP32', shape, data: embeddings.flat() }];
}
