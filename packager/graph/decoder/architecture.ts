// The decoders that Airlock writes a graph for, as their config.json describes them. The defaults
// are those of transformers' classes.
import * as v from 'valibot';
import { type ModelContents, readConfig } from '../../../enclave/model/contents.js';
import { readModelConfig } from '../../../enclave/model/text/config.js';
import { only, readModules } from '../../../enclave/model/text/modules.js';
import { uint } from '../../../protocol/schema.js';
import { type Activation, activation, count, none, size } from '../settings.js';
import { positive, type Rotary, ropeSchema } from './rotary.js';

/** Each of the two rotary tables then has 512 MiB. */
const MAX_ROTARY_VALUES = 1 << 27;

const flag = (fallback: boolean) => v.optional(v.nullable(v.boolean(), false), fallback);
const orNull = (fallback: number | null) => v.optional(v.nullable(count), fallback);
/** A setting that this class passes over. */
const fixed = <T>(value: T) =>
  v.pipe(
    v.optional(v.unknown(), null),
    v.transform(() => value),
  );
/** A setting that this class acts on only in part, or that other runtimes act on. */
const refused = v.nullish(v.never('Airlock does not implement this setting'));
const layerTypes = v.nullish(
  v.array(
    v.picklist(
      ['full_attention', 'sliding_attention'],
      ({ received }) => `Airlock does not implement ${received.slice(0, 40)}`,
    ),
  ),
);

/** Every setting that these classes act on in inference. They pass over all others. */
const llama = {
  vocab_size: size(32000),
  hidden_size: size(4096),
  intermediate_size: size(11008),
  num_hidden_layers: v.optional(v.pipe(count, v.maxValue(1024)), 32),
  num_attention_heads: size(32),
  num_key_value_heads: orNull(null),
  head_dim: orNull(null),
  hidden_act: activation('silu'),
  max_position_embeddings: size(2048),
  rms_norm_eps: v.optional(v.pipe(v.number(), v.minValue(0)), 1e-6),
  tie_word_embeddings: flag(false),
  attention_bias: flag(false),
  mlp_bias: flag(false),
  rope_theta: v.optional(v.pipe(positive, v.gtValue(1)), 10000),
  rope_scaling: v.nullish(ropeSchema),
  rope_parameters: v.nullish(ropeSchema),
  rope_interleaved: only(false),
  partial_rotary_factor: only(1),
  use_sliding_window: fixed(false),
  sliding_window: refused,
  max_window_layers: fixed(0),
  layer_types: layerTypes,
  attention_chunk_size: refused,
  no_rope_layers: fixed(undefined),
  no_rope_layer_interval: fixed(Infinity),
  is_causal: only(true),
  is_encoder_decoder: only(false),
  pruned_heads: none,
  quantization_config: none,
  // It names the author's own code, which would take the place of the class.
  auto_map: none,
};
const qwen = {
  ...llama,
  vocab_size: size(151936),
  intermediate_size: size(22016),
  num_key_value_heads: orNull(32),
  max_position_embeddings: size(32768),
  mlp_bias: fixed(false),
  use_sliding_window: flag(false),
  sliding_window: orNull(4096),
  max_window_layers: v.optional(uint, 28),
};

const FAMILIES = {
  llama: { name: 'Llama', schema: v.object(llama) },
  mistral: {
    name: 'Mistral',
    schema: v.object({
      ...llama,
      intermediate_size: size(14336),
      num_key_value_heads: orNull(8),
      max_position_embeddings: size(131072),
      attention_bias: fixed(false),
      mlp_bias: fixed(false),
      use_sliding_window: fixed(true),
      sliding_window: orNull(4096),
    }),
  },
  qwen2: { name: 'Qwen2', schema: v.object({ ...qwen, attention_bias: fixed(true) }) },
  qwen3: { name: 'Qwen3', schema: v.object({ ...qwen, head_dim: orNull(128) }) },
  smollm3: {
    name: 'SmolLM3',
    schema: v.object({
      ...llama,
      vocab_size: size(128256),
      hidden_size: size(2048),
      num_hidden_layers: v.optional(llama.num_hidden_layers.wrapped, 36),
      num_attention_heads: size(16),
      num_key_value_heads: orNull(4),
      max_position_embeddings: size(32768),
      tie_word_embeddings: flag(true),
      rope_theta: v.optional(llama.rope_theta.wrapped, 2e6),
      use_sliding_window: v.pipe(
        only(false),
        v.transform(() => false),
      ),
      no_rope_layers: v.nullish(v.array(v.picklist([0, 1]))),
      no_rope_layer_interval: size(4),
    }),
  },
};

type Family = keyof typeof FAMILIES;
type Config = v.InferOutput<(typeof FAMILIES)[Family]['schema']>;

export const DECODER_TYPES = Object.keys(FAMILIES);

export interface Layer {
  /** How many tokens a token attends to, with itself. Undefined: all. */
  window: number | undefined;
  rotates: boolean;
}

export interface DecoderArchitecture {
  vocabulary: number;
  size: number;
  wide: number;
  heads: number;
  cacheHeads: number;
  headSize: number;
  activation: Activation;
  epsilon: number;
  /** Whether the embeddings are also the weights of the logits. */
  tied: boolean;
  biases: { projections: boolean; attended: boolean; feedForward: boolean };
  /** Whether each head's query and key are normalised. */
  normalisesHeads: boolean;
  rotary: Rotary;
  layers: Layer[];
}

/** For one of DECODER_TYPES. Throws, with the setting's name, for a model that needs a graph from elsewhere. */
export function readDecoder(contents: Pick<ModelContents, 'files'>): DecoderArchitecture {
  const { model_type: type, architectures } = readModelConfig(contents);
  const { name, schema } = FAMILIES[type as Family];
  const [head = `${name}ForCausalLM`] = architectures;
  if (head !== `${name}ForCausalLM`)
    throw new Error(`its architecture is ${head}, whose head Airlock does not implement`);
  if (readModules(contents) !== undefined)
    throw new Error(
      `modules.json makes it an encoder, and Airlock writes a ${name} only as a decoder`,
    );

  const config = readConfig<Config>(contents, 'config.json', schema) as Config;
  const { num_attention_heads: heads, max_position_embeddings: positions } = config;
  const cacheHeads = config.num_key_value_heads ?? heads;
  const headSize = config.head_dim ?? Math.floor(config.hidden_size / heads);
  if (heads % cacheHeads !== 0)
    throw new Error('in config.json, num_key_value_heads does not divide num_attention_heads');
  if (headSize === 0 || headSize % 2 !== 0)
    throw new Error(`its head_dim is ${headSize}, and rotary positions take pairs of numbers`);
  if ((positions * headSize) / 2 > MAX_ROTARY_VALUES)
    throw new Error('in config.json, max_position_embeddings is too large; lower it');
  if (config.rope_scaling && config.rope_parameters)
    throw new Error('config.json has both rope_scaling and rope_parameters');
  const scaling = config.rope_scaling ?? config.rope_parameters ?? { rope_type: 'default' };
  return {
    vocabulary: config.vocab_size,
    size: config.hidden_size,
    wide: config.intermediate_size,
    heads,
    cacheHeads,
    headSize,
    activation: config.hidden_act,
    epsilon: config.rms_norm_eps,
    tied: config.tie_word_embeddings,
    biases: {
      projections: config.attention_bias,
      attended: config.attention_bias && type !== 'qwen2',
      feedForward: config.mlp_bias,
    },
    normalisesHeads: type === 'qwen3',
    rotary: { scaling, theta: scaling.rope_theta ?? config.rope_theta, headSize, positions },
    layers: readLayers(config),
  };
}

function readLayers(config: Config): Layer[] {
  const { num_hidden_layers: length, layer_types: types, no_rope_layers: rotating } = config;
  if (types && types.length !== length)
    throw new Error('in config.json, layer_types does not have num_hidden_layers entries');
  if (rotating && rotating.length < length)
    throw new Error('in config.json, no_rope_layers does not have num_hidden_layers entries');
  const window = (config.use_sliding_window && config.sliding_window) || undefined;
  if (window === undefined && types?.includes('sliding_attention'))
    throw new Error('in config.json, layer_types asks for a sliding_window, and none is in use');
  return Array.from({ length }, (_, index) => {
    const slides = types ? types[index] === 'sliding_attention' : index >= config.max_window_layers;
    return {
      window: slides ? window : undefined,
      rotates: rotating ? rotating[index] === 1 : (index + 1) % config.no_rope_layer_interval !== 0,
    };
  });
}
