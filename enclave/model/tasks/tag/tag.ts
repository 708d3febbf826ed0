// Token classification, as transformers' pipeline groups it with aggregation_strategy="simple".
import type { TensorSpec } from '../../runtime/session.js';
import { labelsOf } from '../../text/config.js';
import { type Loading, planText, type TextPlan } from '../../text/plan.js';
import { type Engine, requireNumbers, runTexts, type TextResult } from '../../text/run.js';
import { best, softmax } from '../activations.js';
import { checkSize, widthOf } from '../response.js';
import type { Output } from '../tensors/oip.js';

const OUTSIDE = 'O';
/** An entity without its label and its word, as JSON inside a JSON string. */
const ENTITY_BYTES = 112;

export interface TagTask {
  kind: 'token-classification';
  text: TextPlan;
  outputs: readonly TensorSpec[];
  labels: readonly string[];
  unknownId: number | undefined;
}

interface Token {
  label: string;
  score: number;
  /** Its id, or its text if the vocabulary lacks it. */
  word: number | string;
  start: number;
  end: number;
}

export async function planTagging(loading: Loading, output: string): Promise<TagTask> {
  const { config, files, tokenizer } = loading;
  return {
    kind: 'token-classification',
    text: await planText(loading, { output, pipeline: true }),
    outputs: [{ name: 'entities', datatype: 'BYTES', shape: [-1] }],
    labels: labelsOf(config),
    unknownId: tokenizer.tokenToId(files.roles.unk_token ?? '') ?? undefined,
  };
}

/** Gives a JSON list of entities for each text. `requestBytes` is what the host knows of their size. */
export async function tag(
  engine: Engine,
  task: TagTask,
  texts: readonly string[],
  requestBytes: number,
): Promise<Output[]> {
  const found = await runTexts(engine, task.text, { texts, wanted: { offsets: true } }, (result) =>
    group(tokensOf(task, result, texts[result.index] as string)).filter(
      ([first]) => groupOf(first) !== OUTSIDE,
    ),
  );
  const data: string[] = [];
  let bytes = 0;
  for (const groups of found) {
    const words = await engine.splitter.join(
      groups.map((tokens) => tokens.map(({ word }) => word)),
    );
    const entities = groups.map((tokens, at) => ({
      entity_group: groupOf(tokens[0]),
      score: Math.fround(tokens.reduce((sum, { score }) => sum + score, 0) / tokens.length),
      word: words[at],
      start: tokens[0].start,
      end: tokens.at(-1)?.end,
    }));
    const json = JSON.stringify(entities);
    bytes += json.length;
    checkSize(bytes);
    data.push(json);
  }
  // Room for an entity in every token, where a token has a byte of the request at least.
  const tokens = Math.min(requestBytes, texts.length * task.text.maxTokens);
  const room = tokens * (ENTITY_BYTES + widthOf(task.labels)) + 4 * requestBytes;
  return [{ name: 'entities', datatype: 'BYTES', shape: [texts.length], data, room }];
}

function tokensOf(
  { text: plan, labels, unknownId }: TagTask,
  result: TextResult,
  text: string,
): Token[] {
  const { pieces, row, values } = result;
  if (row.ids.length === 0) return [];
  requireNumbers(
    result,
    row.ids.length * labels.length,
    `logit for each token and each of the ${labels.length} labels in config.json`,
  );
  const opening = plan.template.findIndex((slot) => 'text' in slot);
  const slice = codePointSlicer(text);
  return pieces.ids.map((id, at) => {
    const from = (opening + at) * labels.length;
    const scores = softmax(values.subarray(from, from + labels.length));
    const winner = best(scores);
    const [start = 0, end = 0] = pieces.offsets?.[at] ?? [];
    const word = id === unknownId ? slice(start, end) : id;
    return { label: labels[winner] as string, score: scores[winner] as number, word, start, end };
  });
}

/** A token joins the one before it if their tags agree, unless its label begins an entity. */
function group(tokens: readonly Token[]): [Token, ...Token[]][] {
  const tagOf = ({ label }: Token): string => label.replace(/^[BI]-/, '');
  const groups: [Token, ...Token[]][] = [];
  for (const token of tokens) {
    const last = groups.at(-1);
    if (last && tagOf(last[0]) === tagOf(token) && !token.label.startsWith('B-')) last.push(token);
    else groups.push([token]);
  }
  return groups;
}

function groupOf({ label }: Token): string {
  return label.slice(label.indexOf('-') + 1);
}

/** Slices by code points. It goes on from where it was, so slices in order cost one pass. */
function codePointSlicer(text: string): (start: number, end: number) => string {
  let [point, unit] = [0, 0];
  const seek = (wanted: number): number => {
    for (; point > wanted; point--) unit -= (text.codePointAt(unit - 2) ?? 0) > 0xffff ? 2 : 1;
    for (; point < wanted; point++) unit += (text.codePointAt(unit) ?? 0) > 0xffff ? 2 : 1;
    return unit;
  };
  return (start, end) => text.slice(seek(start), seek(end));
}
