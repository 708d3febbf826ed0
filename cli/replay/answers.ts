// For each task that answers at once, which parts of the answer another processor may round.
import * as v from 'valibot';
import { base64, utf8 } from '../../protocol/bytes.js';
import { EMBEDDINGS_PATH, RERANK_PATH } from '../../protocol/http.js';
import type { Message } from '../../protocol/oip/framing.js';
import {
  readTensors,
  scalarsOf,
  type WireTensor,
  wireTensorSchema,
} from '../../protocol/oip/tensor.js';
import { conform } from '../../protocol/schema.js';
import {
  type Comparison,
  compare,
  differs,
  floorOf,
  type Matcher,
  rounded,
  roundedList,
} from './compare.js';
import { malformedIf, readPadded, readWritten } from './written.js';

/** One step of a float16 is a thousandth of it. */
const FLOAT16_COARSENESS = 100;

const outputsSchema = v.object({ outputs: v.array(wireTensorSchema) });

export interface Replayed {
  response: Uint8Array;
  path: string;
  /** Whether the outputs are a token classifier's entities. */
  tagged: boolean;
}

export function compareAnswers(
  response: Uint8Array,
  replayed: Replayed,
  comparison: Comparison,
): void {
  const [signed, ours] = [readPadded(response), readPadded(replayed.response)];
  const { path, tagged } = replayed;
  if (path === EMBEDDINGS_PATH) compare(signed.json, embeddings(ours.json), '', comparison);
  else if (path === RERANK_PATH) compare(signed.json, ranking(ours.json), '', comparison);
  else compareOutputs(signed, ours, tagged, comparison);
  if (ours.tail.length === 0 && signed.tail.length > 0)
    throw differs('the end of the JSON', 'more bytes', undefined);
}

function embeddings(json: unknown): object {
  const answer = json as { data: { embedding: number[] | string }[] };
  const data = answer.data.map((item) => {
    const { embedding } = item;
    if (typeof embedding !== 'string') return { ...item, embedding: roundedList(embedding) };
    return { ...item, embedding: inText(floatsIn, roundedList(floatsIn(embedding))) };
  });
  return { ...answer, data };
}

function floatsIn(text: string): number[] {
  return malformedIf(() =>
    Array.from(new Float32Array(Uint8Array.from(base64.decode(text)).buffer)),
  );
}

function ranking(json: unknown): object {
  const answer = json as { results: { relevance_score: number }[] };
  const floor = floorOf(answer.results.map(({ relevance_score }) => relevance_score));
  const results = answer.results.map((result) => ({
    ...result,
    relevance_score: rounded(result.relevance_score, floor),
  }));
  return { ...answer, results };
}

function compareOutputs(
  signed: Message,
  ours: Message,
  tagged: boolean,
  comparison: Comparison,
): void {
  const answer = ours.json as { outputs: WireTensor[] };
  const elements = ({ datatype }: WireTensor, data: unknown[]): unknown => {
    if (datatype.startsWith('FP'))
      return roundedList(data, datatype === 'FP16' ? FLOAT16_COARSENESS : 1);
    return tagged && datatype === 'BYTES' ? (data as string[]).map(entities) : data;
  };
  // The digits of a score change the size of the entities. Reading them checks it.
  const size: Matcher = () => {};
  const outputs = answer.outputs.map((output) => {
    if (Array.isArray(output.data)) return { ...output, data: elements(output, output.data) };
    const varies = tagged && output.datatype === 'BYTES';
    return varies ? { ...output, parameters: { binary_data_size: size } } : output;
  });
  compare(signed.json, { ...answer, outputs }, '', comparison);
  if (answer.outputs.every(({ data }) => data !== undefined)) return;

  const [theirs, replayed] = [malformedIf(() => dataOf(signed)), dataOf(ours)];
  for (const [at, output] of answer.outputs.entries())
    if (output.data === undefined)
      compare(theirs[at], elements(output, replayed[at] ?? []), `outputs[${at}].data`, comparison);
}

function dataOf({ json, tail }: Message): unknown[][] {
  const { outputs } = conform(outputsSchema, json);
  const size = outputs.reduce((sum, one) => sum + (one.parameters?.binary_data_size ?? 0), 0);
  if (size !== tail.length) throw new Error(`${tail.length} bytes follow its JSON, not ${size}`);
  return readTensors(outputs, tail).map(scalarsOf);
}

function entities(list: string): Matcher {
  const found: { score: number }[] = JSON.parse(list);
  return inText(
    (text) => readWritten(utf8(text)),
    found.map((entity) => ({ ...entity, score: rounded(entity.score, 0) })),
  );
}

/** A value that travels inside a string. */
function inText(decode: (text: string) => unknown, replayed: unknown): Matcher {
  return (signed, at, comparison) => {
    if (typeof signed !== 'string') throw differs(at, signed, 'a text');
    compare(decode(signed), replayed, at, comparison);
  };
}
