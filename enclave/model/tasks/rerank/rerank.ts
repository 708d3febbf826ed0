// Scores pairs of a query and a document, as Sentence Transformers' CrossEncoder does.
import * as v from 'valibot';
import { InputError } from '../../../../protocol/errors.js';
import { readConfig } from '../../contents.js';
import {
  MODEL_SETTINGS,
  readModelSettings,
  readModules,
  readTransformerSettings,
  requireFirstStep,
  savedAs,
  unknownStep,
} from '../../text/modules.js';
import { type Loading, planText, type TextPlan } from '../../text/plan.js';
import { type Engine, requireNumbers, roomIn, runTexts, tooLong } from '../../text/run.js';
import type { Pieces } from '../../text/splitter.js';
import { cutPair } from '../../text/template.js';
import { type Activation, activate, activationNamed } from '../activations.js';
import type { RerankRequest, Scored } from './bodies.js';

const configSchema = v.object({
  sentence_transformers: v.nullish(v.object({ activation_fn: v.nullish(v.string()) })),
  sbert_ce_default_activation_function: v.nullish(v.string()),
});

/** How far a pair's texts are counted, beyond what fits. */
const COUNTED_TOKENS = 8192;
export const TEMPLATED =
  'sentence-transformers would pass each pair through its chat_template, which Airlock does not implement';

export interface Reranker {
  text: TextPlan;
  activation: Activation;
  /** What goes before the query. */
  prompt: string;
}

export async function planReranker(
  loading: Loading,
  output: string,
): Promise<Reranker | undefined> {
  const saved = savedAs(loading.contents, 'CrossEncoder');
  const own = saved ? loading.contents : { files: new Map() };
  const modules = readModules(own);
  requireFirstStep(modules, 'Transformer');
  if (modules?.[1]) throw unknownStep(modules[1]);
  if (loading.files.hasChatTemplate && !saved) {
    loading.guess(`It classifies, and does not rerank: ${TEMPLATED}.`);
    return undefined;
  }
  const { file, maxTokens, lowerCase } = readTransformerSettings(own, 'rerank');
  if (lowerCase) throw new Error(`do_lower_case in ${file} is not implemented for a reranker`);
  const { activation, prompts, defaultPrompt } = readModelSettings(own, 'rerank');
  const config = readConfig(loading.contents, 'config.json', configSchema);
  const newer = config?.sentence_transformers?.activation_fn;
  const [path, setting] = activation
    ? [activation, `activation_fn in ${MODEL_SETTINGS}`]
    : newer === undefined
      ? [
          config?.sbert_ce_default_activation_function,
          'sbert_ce_default_activation_function in config.json',
        ]
      : [newer, 'sentence_transformers.activation_fn in config.json'];
  return {
    text: await planText(loading, { output, maxTokens, pairs: true }),
    activation: path ? activationNamed(path, setting) : 'Sigmoid',
    prompt: defaultPrompt === undefined ? '' : (prompts.get(defaultPrompt) ?? ''),
  };
}

export async function rerank(
  engine: Engine,
  { text: plan, activation, prompt }: Reranker,
  request: RerankRequest,
): Promise<Scored[]> {
  const room = roomIn(plan);
  // Where both texts are cut, it matters which one is longer. So they are counted that far.
  const whole = { keep: room, count: room + COUNTED_TOKENS, fromEnd: plan.cutsLeft };
  const [query] = (await engine.splitter.split([prompt + request.query], whole)) as [Pieces];
  const texts = {
    texts: request.documents,
    wanted: { count: Math.min(query.length, whole.count) },
    arrange(document: Pieces) {
      if (Math.min(query.length, document.length) < whole.count)
        return cutPair(query, document, room, plan.cutsLeft);
      throw new InputError(
        'TOO_LARGE',
        `the query and a document both have over ${whole.count} tokens; send a shorter query`,
      );
    },
  };
  return runTexts(engine, plan, texts, (result) => {
    const { index, row, pieces, values } = result;
    if (!request.truncate && query.length + pieces.length > room) throw tooLong(index, plan);
    requireNumbers(result, 1, 'score');
    const logit = values[0] as number;
    return {
      index,
      score: activate(request.raw_scores ? 'Identity' : activation, logit),
      tokens: row.ids.length,
    };
  });
}
