// How a model's texts become rows of tokens: settled once, at load.
import type { Tokenizer } from 'tokenizers';
import type { Choices } from '../choices.js';
import type { ModelContents } from '../contents.js';
import type { GraphFacts } from '../graph/prepare.js';
import type { Run } from '../runtime/run.js';
import type { Signature } from '../runtime/session.js';
import { countPositions, hasPositionTable, type ModelConfig, positionPad } from './config.js';
import { type Feed, runBatch, SKIP_PADDING, takesBags } from './feed.js';
import { countSpecial, fill, findTemplate, type Template } from './template.js';
import type { TokenizerFiles } from './tokenizer-files.js';

const DEFAULT_MAX_TOKENS = 512;
/** Encoders whose mask keeps padding out of every other token's result. */
const MASKING = ['bert', 'camembert', 'distilbert', 'electra', 'mpnet', 'roberta', 'xlm-roberta'];
export const SAMPLES = [
  'The ferry leaves the harbour at seven, and returns before dark.',
  'Fresh bread.',
  'What time is it in Lisbon?',
];

/** What a task is planned from. */
export interface Loading {
  contents: ModelContents;
  choices: Choices;
  config: ModelConfig;
  signature: Signature;
  facts: GraphFacts;
  files: TokenizerFiles;
  tokenizer: Tokenizer;
  run: Run;
  /** Records something that the files leave open, and what was taken. */
  guess(text: string): void;
}

export interface TextPlan extends Feed {
  template: Template;
  /** With the special tokens. */
  maxTokens: number;
  cutsLeft: boolean;
}

export interface TextOptions {
  output: string;
  /** A limit that outranks the tokenizer's. */
  maxTokens?: number | undefined;
  pairs?: boolean;
  /** Whether the reference is transformers' pipeline, which does not hold a limit to the positions. */
  pipeline?: boolean;
}

export async function planText(loading: Loading, options: TextOptions): Promise<TextPlan> {
  const {
    config,
    signature: { inputs },
    files,
    tokenizer,
  } = loading;
  const [, width = -1] = inputs.find(({ name }) => name === 'input_ids')?.shape ?? [];
  const fixed = width > 0 ? width : undefined;
  if (fixed !== undefined) checkPadding(loading, fixed);
  const template: Template = takesBags(inputs)
    ? [{ text: 0, type: 0 }]
    : await findTemplate(tokenizer, files, options.pairs ? 2 : 1);
  const maxTokens = chooseLimit(loading, options, fixed);
  if (maxTokens <= countSpecial(template))
    throw new Error(`a limit of ${maxTokens} tokens leaves no room for text`);
  const plan: TextPlan = {
    inputs,
    output: options.output,
    padId:
      tokenizer.tokenToId(files.roles.pad_token ?? '') ?? files.definition.padding?.pad_id ?? 0,
    positionPad: positionPad(config),
    fixed,
    batches: loading.facts.inputs.includes(SKIP_PADDING) ? 'packed' : 'padded',
    template,
    maxTokens,
    cutsLeft: files.cutsLeft,
  };
  return (await mayBatch(loading, plan)) ? plan : { ...plan, batches: 'none' };
}

function chooseLimit(
  { choices, config, files, guess }: Loading,
  options: TextOptions,
  fixed: number | undefined,
): number {
  const positions = countPositions(config);
  const table = hasPositionTable(config) ? positions : undefined;
  const most = Math.min(table ?? Infinity, fixed ?? Infinity);
  if (choices.maxTokens !== undefined) {
    if (choices.maxTokens <= most) return choices.maxTokens;
    throw new Error(`--max-tokens is ${choices.maxTokens}, and the model takes ${most} at most`);
  }
  const own =
    files.maxTokens &&
    Math.min(files.maxTokens, options.pipeline ? Infinity : (positions ?? Infinity));
  const stated = options.maxTokens ?? own ?? (options.pipeline ? table : positions);
  const limit = stated ?? positions ?? files.definition.truncation?.max_length;
  const taken = Math.min(limit ?? fixed ?? DEFAULT_MAX_TOKENS, most);
  if (fixed !== undefined && fixed < Math.min(limit ?? 0, table ?? Infinity))
    guess(
      `The graph takes only ${fixed} tokens, so texts are cut there and not at the stated ${limit}.`,
    );
  else if (fixed === undefined && stated === undefined && (limit === undefined || positions))
    guess(`No file gives a token limit, so it is ${taken}. --max-tokens settles it.`);
  return taken;
}

/** With no mask, the graph reads the padding as text. That is right only if its author padded too. */
function checkPadding({ signature, config, files }: Loading, fixed: number): void {
  if (
    signature.inputs.some(({ name }) => name === 'attention_mask') ||
    config.model_type.startsWith('clip')
  )
    return;
  const { padding } = files.definition;
  if (
    JSON.stringify(padding?.strategy) === JSON.stringify({ Fixed: fixed }) &&
    padding?.direction !== 'Left'
  )
    return;
  throw new Error(
    `its graph takes exactly ${fixed} tokens and no attention_mask, so padding would change the answer; export it with a length that can vary`,
  );
}

/** Only for a kind of model that is known to allow it, and only if a trial bears that out. */
async function mayBatch(
  { config, facts, tokenizer, run }: Loading,
  plan: TextPlan,
): Promise<boolean> {
  const { inputs, template, maxTokens } = plan;
  const free = inputs.every(({ shape }) => String(shape) === '-1,-1');
  const masked = inputs.some(({ name }) => name === 'attention_mask');
  if (!free || !masked || facts.quantisesAsItRuns || !MASKING.includes(config.model_type))
    return false;
  const room = Math.floor((maxTokens - countSpecial(template)) / 2);
  const encodings = await Promise.all(
    SAMPLES.map((text) => tokenizer.encode(text, null, { addSpecialTokens: false })),
  );
  const rows = encodings.map((encoding, at) => {
    const ids = encoding.getIds().slice(0, room >> at);
    return fill(template, ids, ids);
  });
  const lengths = rows.map(({ ids }) => ids.length);
  if (new Set(lengths).size === 1 || lengths.includes(0)) return false;
  try {
    const together = runBatch(run, plan, rows, Math.max(...lengths));
    return rows.every((row, at) => {
      const [alone] = runBatch(run, plan, [row], row.ids.length);
      return alone?.values.every(
        (value, index) => Math.abs(value - Number(together[at]?.values[index])) < 2e-5,
      );
    });
  } catch {
    // A graph may say that its batch can vary, and still take only one row.
    return false;
  }
}
