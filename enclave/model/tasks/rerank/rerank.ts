// Scores pairs of a query and a document, as Sentence Transformers' CrossEncoder does.
import * as v from 'valibot';
import { readConfig } from '../../contents.js';
import {
  MODEL_SETTINGS,
  readModelSettings,
  readModules,
  readTransformerSettings,
  requireFirstStep,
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

export interface Reranker {
  text: TextPlan;
  activation: Activation;
  /** What goes before the query. */
  prompt: string;
}

export async function planReranker(loading: Loading, output: string): Promise<Reranker> {
  const modules = readModules(loading.contents);
  requireFirstStep(modules, 'Transformer');
  if (modules?.[1]) throw unknownStep(modules[1]);
  // The library reads its own files only where there is a modules.json.
  const own = modules ? loading.contents : { files: new Map() };
  const { file, maxTokens, lowerCase } = readTransformerSettings(own, 'rerank');
  if (lowerCase) throw new Error(`do_lower_case in ${file} is not implemented for a reranker`);
  const { activation, prompts, defaultPrompt } = readModelSettings(own, 'rerank');
  const config = readConfig(loading.contents, 'config.json', configSchema);
  const [path, setting] =
    [
      [activation, `activation_fn in ${MODEL_SETTINGS}`],
      [
        config?.sentence_transformers?.activation_fn,
        'sentence_transformers.activation_fn in config.json',
      ],
      [
        config?.sbert_ce_default_activation_function,
        'sbert_ce_default_activation_function in config.json',
      ],
    ].find(([stated]) => stated) ?? [];
  return {
    text: await planText(loading, { output, maxTokens, pairs: true }),
    activation: path && setting ? activationNamed(path, setting) : 'Sigmoid',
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
  const whole = { keep: room, count: Infinity, fromEnd: plan.cutsLeft };
  const [query] = (await engine.splitter.split([prompt + request.query], whole)) as [Pieces];
  const texts = {
    texts: request.documents,
    wanted: { count: query.length },
    arrange: (document: Pieces) => cutPair(query, document, room, plan.cutsLeft),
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
