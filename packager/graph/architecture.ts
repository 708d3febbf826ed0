// The encoders that Airlock writes a graph for, as their config.json describes them.
import * as v from 'valibot';
import { type ModelContents, readConfig } from '../../enclave/model/contents.js';
import { labelsOf, positionPad, readModelConfig } from '../../enclave/model/text/config.js';
import { only, readModules } from '../../enclave/model/text/modules.js';
import { DECODER_TYPES } from './decoder/architecture.js';
import { activation, none, size } from './settings.js';

export type Family = 'bert' | 'roberta' | 'distilbert';
export type Head = 'embedding' | 'classification' | 'tagging';

const FAMILIES = new Map<string, Family>([
  ['bert', 'bert'],
  ['roberta', 'roberta'],
  ['xlm-roberta', 'roberta'],
  ['camembert', 'roberta'],
  ['distilbert', 'distilbert'],
]);
const CLASS = /^(?:Bert|Roberta|XLMRoberta|Camembert|DistilBert)(\w+)$/;
/** Sentence Transformers takes the bare encoder out of a model that was only pretrained. */
const HEADS = new Map<string, Head>([
  ['Model', 'embedding'],
  ['ForMaskedLM', 'embedding'],
  ['ForPreTraining', 'embedding'],
  ['ForSequenceClassification', 'classification'],
  ['ForTokenClassification', 'tagging'],
]);

/** Every setting that these classes act on in inference. They pass over all others. */
const shared = {
  max_position_embeddings: size(512),
  position_embedding_type: only('absolute'),
  is_decoder: only(false),
  is_causal: only(false),
  add_cross_attention: only(false),
  pruned_heads: none,
  quantization_config: none,
  // It names the author's own code, which would take the place of the class.
  auto_map: none,
};
const bertSchema = v.object({
  ...shared,
  hidden_size: size(768),
  num_hidden_layers: size(12),
  num_attention_heads: size(12),
  intermediate_size: size(3072),
  hidden_act: activation('gelu'),
  layer_norm_eps: v.optional(v.number(), 1e-12),
});
const distilbertSchema = v.pipe(
  v.object({
    ...shared,
    dim: size(768),
    n_layers: size(6),
    n_heads: size(12),
    hidden_dim: size(3072),
    activation: activation('gelu'),
  }),
  v.transform((config) => ({
    max_position_embeddings: config.max_position_embeddings,
    hidden_size: config.dim,
    num_hidden_layers: config.n_layers,
    num_attention_heads: config.n_heads,
    intermediate_size: config.hidden_dim,
    hidden_act: config.activation,
    layer_norm_eps: 1e-12,
  })),
);

type Sizes = Omit<
  v.InferOutput<typeof bertSchema>,
  Exclude<keyof typeof shared, 'max_position_embeddings'>
>;

export interface Architecture extends Sizes {
  family: Family;
  head: Head;
  labels: number;
  /** See `positionPad`. */
  positionPad: number | undefined;
}

/** Throws, with the setting's name, for a model that needs a graph from elsewhere. */
export function readArchitecture(contents: Pick<ModelContents, 'files'>): Architecture {
  const config = readModelConfig(contents);
  const family = FAMILIES.get(config.model_type);
  if (family === undefined) {
    const known = [...FAMILIES.keys(), ...DECODER_TYPES].join(', ');
    throw new Error(
      `its model_type is ${JSON.stringify(config.model_type)}, and Airlock writes graphs for ${known}`,
    );
  }
  const sizes = readConfig<Sizes>(
    contents,
    'config.json',
    family === 'distilbert' ? distilbertSchema : bertSchema,
  ) as Sizes;
  if (sizes.hidden_size % sizes.num_attention_heads !== 0)
    throw new Error('in config.json, the attention heads do not divide the hidden size');
  const [name = 'BertModel'] = config.architectures;
  const pools = readModules(contents)?.some(({ type }) => type === 'Pooling');
  const head = pools ? 'embedding' : HEADS.get(CLASS.exec(name)?.[1] ?? '');
  if (head === undefined)
    throw new Error(`its architecture is ${name}, whose head Airlock does not implement`);
  return {
    ...sizes,
    family,
    head,
    labels: head === 'embedding' ? 0 : labelsOf(config).length,
    positionPad: positionPad(config),
  };
}
