// Decides which task a model's files describe. Each setting in them is followed, or stops the load.
import type { Tokenizer } from 'tokenizers';
import { type Choices, choiceFlags, readChoices } from './choices.js';
import { fileOf, type ModelContents } from './contents.js';
import type { GraphFacts } from './graph/prepare.js';
import { namesOf } from './graph/walk.js';
import { isDecoder } from './manifest.js';
import type { Run } from './runtime/run.js';
import type { Session } from './runtime/session.js';
import { type ClassifyTask, planClassification } from './tasks/classify/classify.js';
import { chooseOutput, namedOutput } from './tasks/embed/output.js';
import { type EmbedTask, embeddingFiles, planEmbedding } from './tasks/embed/plan.js';
import { type GenerateTask, planGeneration } from './tasks/generate/plan.js';
import { planReranker, type Reranker } from './tasks/rerank/rerank.js';
import { planTagging, type TagTask } from './tasks/tag/tag.js';
import { hasHead, readModelConfig } from './text/config.js';
import { foreignInput, takesBags } from './text/feed.js';
import { readTransformerSettings } from './text/modules.js';
import type { Loading } from './text/plan.js';
import { openTokenizer, sourceOf, type TokenizerSource } from './text/splitter.js';
import {
  lowerCaseFirst,
  readTokenizer,
  TOKENIZER,
  type TokenizerFiles,
} from './text/tokenizer-files.js';

/** Every model takes its graph's own tensors too. A classifier with one label also scores pairs. */
export type Task =
  | { kind: 'tensors'; whyNoText: string }
  | EmbedTask
  | (ClassifyTask & { reranker: Reranker | undefined })
  | TagTask
  | GenerateTask;

/** All that a thread needs to know of a model. It is plain data, and large arrays in it are shared. */
export interface Plan {
  session: Session;
  facts: GraphFacts;
  task: Task;
}

export interface Planned {
  plan: Plan;
  tokenizer: { source: TokenizerSource; open: Tokenizer } | undefined;
  /** What the files leave open, and what was taken. */
  guesses: string[];
}

export async function planModel(
  contents: ModelContents,
  session: Session,
  facts: GraphFacts,
  run: Run,
): Promise<Planned> {
  const choices = readChoices(contents);
  const guesses = new Set<string>();
  const guess = (text: string): void => void guesses.add(text);
  for (const name of namesOf(fileOf(contents, contents.graph), 'outputs')) {
    if (!session.outputs.some((output) => output.name === name))
      guess(`The output "${name}" is a sequence or a map, so it is left out of the answers.`);
  }
  let found = findTask(contents, session, choices);
  const { graph: _graph, ...applied } = choices;
  const { maxTokens: _maxTokens, ...ofEmbeddings } = applied;
  if ('whyNoText' in found && isDecoder(contents)) {
    const decoder = await planGeneration(contents, session, choices, guess);
    if ('task' in decoder) {
      refuseChoices(ofEmbeddings, 'it gives no embeddings');
      const { task, tokenizer } = decoder;
      return { plan: { session, facts, task }, tokenizer, guesses: [...guesses] };
    }
    found = decoder;
  }
  if ('whyNoText' in found) {
    refuseChoices(applied, `it serves only tensors: ${found.whyNoText}`);
    return {
      plan: { session, facts, task: { kind: 'tensors', ...found } },
      tokenizer: undefined,
      guesses: [...guesses],
    };
  }
  const { kind, output } = found;
  if (kind !== 'embedding') refuseChoices(ofEmbeddings, 'it gives no embeddings');

  const files = readTokenizer(contents, takesBags(session.inputs)) as TokenizerFiles;
  const read = kind === 'embedding' ? embeddingFiles(contents, output, guess) : contents;
  const transformer = kind === 'embedding' ? readTransformerSettings(read, 'embed') : undefined;
  if (transformer?.lowerCase) lowerCaseFirst(files);
  const source = sourceOf(files);
  const loading: Loading = {
    contents: read,
    choices,
    config: readModelConfig(contents),
    signature: session,
    facts,
    files,
    tokenizer: openTokenizer(source),
    run,
    guess,
  };
  if (!files.classKnown && loading.config.model_type)
    loading.guess(`No file names the tokenizer's class, so ${TOKENIZER} is taken as it stands.`);

  let task: Task;
  if (transformer) task = await planEmbedding(loading, output, transformer);
  else if (kind === 'token-classification') task = await planTagging(loading, output);
  else {
    const classifier = await planClassification(loading, output);
    const reranker =
      classifier.labels.length === 1 ? await planReranker(loading, output) : undefined;
    task = { ...classifier, reranker };
  }
  return {
    plan: { session, facts, task },
    tokenizer: { source, open: loading.tokenizer },
    guesses: [...guesses],
  };
}

type Found =
  { whyNoText: string } | { kind: Exclude<Task['kind'], 'tensors' | 'generation'>; output: string };

function findTask(contents: ModelContents, { inputs, outputs }: Session, choices: Choices): Found {
  if (!contents.files.has(TOKENIZER))
    return { whyNoText: `that takes a folder with a ${TOKENIZER}` };
  if (!inputs.some(({ name }) => name === 'input_ids'))
    return { whyNoText: 'its graph has no input "input_ids"' };
  const foreign = foreignInput(inputs);
  if (foreign !== undefined)
    return { whyNoText: `no text can fill its graph's input "${foreign}"` };

  const names = outputs.map(({ name }) => name);
  // An export for embeddings keeps the architecture of the classifier that it was made from.
  const logits = names.includes('logits')
    ? 'logits'
    : namedOutput(names, choices)
      ? undefined
      : names[0];
  const config = readModelConfig(contents);
  if (logits && hasHead(config, 'ForSequenceClassification'))
    return { kind: 'classification', output: logits };
  if (logits && hasHead(config, 'ForTokenClassification'))
    return { kind: 'token-classification', output: logits };
  if (config.model_type.startsWith('siglip'))
    return {
      whyNoText: `a ${config.model_type} model needs padding that Airlock does not implement`,
    };
  const output = chooseOutput(outputs, choices);
  if (output !== undefined) return { kind: 'embedding', output };
  return {
    whyNoText: `none of its graph's outputs ${JSON.stringify(names.slice(0, 4))} is an embedding`,
  };
}

function refuseChoices(choices: Choices, reason: string): void {
  const [flag] = choiceFlags(choices);
  if (flag !== undefined) throw new Error(`${flag} does not apply to this model, since ${reason}`);
}
