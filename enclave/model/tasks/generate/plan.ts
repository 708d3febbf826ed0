// How a decoder generates: settled once, at load.
import type { Tokenizer } from 'tokenizers';
import { messageOf } from '../../../../protocol/errors.js';
import type { Choices } from '../../choices.js';
import { fileOf, type ModelContents } from '../../contents.js';
import type { DecoderGraph } from '../../runtime/decoder.js';
import type { Signature } from '../../runtime/session.js';
import { readModelConfig } from '../../text/config.js';
import { openTokenizer, sourceOf, type TokenizerSource } from '../../text/splitter.js';
import { findTemplate, type Template } from '../../text/template.js';
import { readTokenizer, type TokenizerFiles } from '../../text/tokenizer-files.js';
import { type Chat, NO_DATE, needsDate, planChat } from './chat-template.js';
import { type Controls, dropMarks, findControls } from './controls.js';
import { describeDecoder } from './graph.js';
import { type GenerationSettings, readDimensions, readGenerationSettings } from './settings.js';
import { readVocabulary, type Vocabulary } from './vocabulary.js';

const DEFAULT_CONTEXT = 1024;

export interface GenerateTask extends GenerationSettings {
  kind: 'generation';
  graph: DecoderGraph;
  /** The most tokens of a prompt and its answer together. */
  context: number;
  vocabulary: Vocabulary;
  controls: Controls;
  /** The special tokens around a prompt that no chat template wrote. */
  wrap: Template;
  /** What an empty prompt starts from. */
  startToken: number | undefined;
  chat: Chat | { whyNot: string };
}

export type PlannedGeneration =
  | { task: GenerateTask; tokenizer: { source: TokenizerSource; open: Tokenizer } }
  | { whyNoText: string };

/** A graph or a tokenizer that cannot generate still serves tensors. */
export async function planGeneration(
  contents: ModelContents,
  signature: Signature,
  choices: Choices,
  guess: (text: string) => void,
): Promise<PlannedGeneration> {
  const config = readModelConfig(contents);
  const dimensions = readDimensions(contents, config);
  let graph: DecoderGraph;
  let text: Awaited<ReturnType<typeof planTokens>>;
  try {
    graph = describeDecoder(fileOf(contents, contents.graph), signature, dimensions);
    text = await planTokens(contents);
  } catch (cause) {
    guess(`It is a decoder, and serves only tensors: ${messageOf(cause)}.`);
    return { whyNoText: messageOf(cause) };
  }
  const { files, tokenizer, ...tokens } = text;
  const idOf = (spelling = ''): number | undefined =>
    tokenizer.open.tokenToId(spelling) ?? undefined;
  const settings = readGenerationSettings(contents, config);
  const ownEnd = idOf(files.roles.eos_token);
  if (settings.endTokens.length === 0 && ownEnd !== undefined) {
    settings.endTokens.push(ownEnd);
    guess("No configuration names an end token, so the tokenizer's is taken.");
  }
  let chat: GenerateTask['chat'];
  try {
    chat = planChat(contents, files);
    if (needsDate(chat.template))
      guess(
        `Its chat template asks for the date, and is told "${NO_DATE}" unless a request gives one.`,
      );
  } catch (cause) {
    chat = { whyNot: messageOf(cause) };
    if (files.hasChatTemplate) guess(`It completes text, and does not chat: ${chat.whyNot}.`);
  }
  const task: GenerateTask = {
    kind: 'generation',
    ...settings,
    ...tokens,
    graph,
    context: chooseContext(dimensions.positions ?? files.maxTokens, choices, guess),
    startToken: idOf(files.roles.bos_token) ?? settings.endTokens[0],
    chat,
  };
  return { task, tokenizer };
}

async function planTokens(contents: ModelContents): Promise<
  Pick<GenerateTask, 'vocabulary' | 'controls' | 'wrap'> & {
    files: TokenizerFiles;
    tokenizer: { source: TokenizerSource; open: Tokenizer };
  }
> {
  const files = readTokenizer(contents) as TokenizerFiles;
  dropMarks(files);
  const source = sourceOf(files);
  const open = openTokenizer(source);
  return {
    files,
    tokenizer: { source, open },
    vocabulary: readVocabulary(open, files.definition.decoder),
    controls: findControls(files, open),
    wrap: await findTemplate(open, files, 1),
  };
}

function chooseContext(
  stated: number | undefined,
  { maxTokens }: Choices,
  guess: (text: string) => void,
): number {
  if (stated !== undefined && maxTokens !== undefined && maxTokens > stated)
    throw new Error(`--max-tokens is ${maxTokens}, and the model takes ${stated} at most`);
  if ((maxTokens ?? stated) === undefined)
    guess(`No file gives a token limit, so it is ${DEFAULT_CONTEXT}. --max-tokens settles it.`);
  return maxTokens ?? stated ?? DEFAULT_CONTEXT;
}
