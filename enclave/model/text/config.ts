// config.json, as far as it bears on what surrounds the graph.
import * as v from 'valibot';
import { uint } from '../../../protocol/schema.js';
import { type ModelContents, readConfig } from '../contents.js';

/** These number their positions from the pad token's id plus one. */
const AFTER_PAD = [
  'camembert',
  'clap_text_model',
  'data2vec-text',
  'esm',
  'ibert',
  'lilt',
  'longformer',
  'luke',
  'markuplm',
  'mpnet',
  'roberta',
  'roberta-prelayernorm',
  'xlm-roberta',
  'xlm-roberta-xl',
  'xmod',
];

const configSchema = v.looseObject({
  architectures: v.nullish(v.array(v.string()), []),
  model_type: v.nullish(v.string(), ''),
  transformers_version: v.nullish(v.string(), ''),
  tokenizer_class: v.nullish(v.string()),
  max_position_embeddings: v.nullish(v.number()),
  n_positions: v.nullish(v.number()),
  pad_token_id: v.nullish(v.number()),
  is_causal: v.nullish(v.boolean(), true),
  id2label: v.nullish(v.record(v.string(), v.string())),
  num_labels: v.nullish(v.pipe(uint, v.maxValue(1 << 20)), 2),
  problem_type: v.nullish(v.string()),
});

export type ModelConfig = v.InferOutput<typeof configSchema>;

export function readModelConfig(contents: Pick<ModelContents, 'files'>): ModelConfig {
  return readConfig(contents, 'config.json', configSchema) ?? v.parse(configSchema, {});
}

/** Rotary and relative positions go on past the number that the model was trained with. A table's do not. */
export function hasPositionTable(config: ModelConfig): boolean {
  const rotary = Object.entries(config).some(
    ([name, value]) => /(?:^|_)(?:rope|rotary)_/.test(name) && value,
  );
  const relative =
    config.position_biased_input === false ||
    /^(?:rotary|rope|alibi)$/.test(String(config.position_embedding_type));
  return !rotary && !relative;
}

export function hasHead({ architectures }: ModelConfig, suffix: string): boolean {
  return architectures.some((name) => name.endsWith(suffix));
}

export function labelsOf({ id2label, num_labels }: ModelConfig): string[] {
  if (!id2label) return Array.from({ length: num_labels }, (_, index) => `LABEL_${index}`);
  return Object.keys(id2label).map((_, index) => {
    const label = id2label[index];
    if (label === undefined) throw new Error(`id2label in config.json has no label ${index}`);
    return label;
  });
}

/** The id from which a RoBERTa counts its positions, or undefined for a model that counts from 0. */
export function positionPad({ model_type, pad_token_id }: ModelConfig): number | undefined {
  if (!AFTER_PAD.includes(model_type)) return undefined;
  return model_type === 'mpnet' ? 1 : (pad_token_id ?? 1);
}

/** How many tokens the model has positions for, if it says. */
export function countPositions(config: ModelConfig): number | undefined {
  const size = config.max_position_embeddings ?? config.n_positions;
  if (!size || size < 0) return undefined;
  return size - (positionPad(config) ?? -1) - 1;
}
