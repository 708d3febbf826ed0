// transformers does not take tokenizer.json as it stands: each tokenizer class changes it by the
// settings in tokenizer_config.json. This is what each class does in transformers 4.57.
import type { ModelConfig } from './config.js';

export interface TokenizerClass {
  /** Which of its settings overrule the flags of a BertNormalizer. */
  normalizer?: 'all' | 'case-and-accents';
  /** Whether `add_prefix_space` and `trim_offsets` overrule the post-processor's. */
  offsets?: boolean;
  /** It builds its own template from `add_bos_token`, with this default, and `add_eos_token`. */
  addsBos?: boolean;
  /** With `add_prefix_space` set, it is rebuilt from a SentencePiece file. */
  rebuilds?: boolean;
  /** Whether it tells the model which text of a pair a token is from. Undefined: by the version. */
  typeIds?: boolean;
  /** The special tokens that it has unless a file names others. */
  specials?: Readonly<Record<string, string>>;
}

const BRACKETS = {
  unk_token: '[UNK]',
  sep_token: '[SEP]',
  pad_token: '[PAD]',
  cls_token: '[CLS]',
  mask_token: '[MASK]',
};
const LLAMA = { bos_token: '<s>', eos_token: '</s>', unk_token: '<unk>' };
const ANGLES = {
  ...LLAMA,
  sep_token: '</s>',
  pad_token: '<pad>',
  cls_token: '<s>',
  mask_token: '<mask>',
};
const GEMMA = { bos_token: '<bos>', eos_token: '<eos>', unk_token: '<unk>', pad_token: '<pad>' };
const NEOX = { bos_token: '<|endoftext|>', eos_token: '<|endoftext|>' };
const BERT: TokenizerClass = { normalizer: 'all', typeIds: true, specials: BRACKETS };

/** Classes, without "Tokenizer" and "Fast"; the model types that have them by default; what they do. */
const FAMILIES: readonly [names: string, modelTypes: string, does: TokenizerClass][] = [
  [
    'Bert Electra MobileBert SqueezeBert ConvBert Lxmert DPRQuestionEncoder DPRContextEncoder',
    'bert electra mobilebert squeezebert convbert dpr ernie megatron-bert nezha',
    BERT,
  ],
  ['DistilBert', 'distilbert', { ...BERT, typeIds: false }],
  [
    'MPNet',
    'mpnet',
    { normalizer: 'case-and-accents', typeIds: false, specials: { ...ANGLES, unk_token: '[UNK]' } },
  ],
  [
    'Roberta Bart Longformer LED',
    'roberta roberta-prelayernorm data2vec-text ibert clap_text_model bart longformer led',
    { offsets: true, typeIds: false, specials: ANGLES },
  ],
  [
    'XLMRoberta Camembert Barthez',
    'xlm-roberta xlm-roberta-xl xmod camembert',
    { typeIds: false, specials: ANGLES },
  ],
  [
    'Albert Deberta DebertaV2 RemBert Herbert XLNet',
    'albert deberta deberta-v2 rembert xlnet',
    { typeIds: true },
  ],
  [
    'BigBird GPT2 Qwen2 CLIP Bloom',
    'big_bird gpt2 gpt_neo gptj opt qwen2 qwen3 clip clip_text_model bloom',
    { typeIds: false },
  ],
  ['T5 MT5', 't5 mt5 umt5', { rebuilds: true, typeIds: false }],
  [
    'Llama',
    'llama mistral mixtral phi3',
    { addsBos: true, rebuilds: true, typeIds: false, specials: LLAMA },
  ],
  ['Gemma', 'gemma gemma2 gemma3 gemma3_text', { addsBos: true, typeIds: false, specials: GEMMA }],
  ['GPTNeoX', 'gpt_neox', { addsBos: false, typeIds: false, specials: NEOX }],
  ['PreTrained TokenizersBackend', 'modernbert', {}],
];

/** Gives undefined if no file names a class and the model's type is not one of those above. */
export function findTokenizerClass(
  stated: string | null | undefined,
  { tokenizer_class, model_type }: ModelConfig,
): TokenizerClass | undefined {
  const name = stated ?? tokenizer_class;
  if (!name) return FAMILIES.find(([, types]) => types.split(' ').includes(model_type))?.[2];
  const short = name.replace(/Tokenizer(?:Fast)?$/, '');
  const family = FAMILIES.find(([names]) => names.split(' ').includes(short));
  if (family !== undefined) return family[2];
  throw new Error(
    `its tokenizer_class is ${name.slice(0, 100)}, which Airlock does not implement; if tokenizer.json is all that it does, change the name to PreTrainedTokenizerFast`,
  );
}
