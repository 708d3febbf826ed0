import { availableParallelism } from 'node:os';
import type { Command } from 'commander';
import { pickChoices } from '../../enclave/model/choices.js';
import { discard, readModel } from '../../enclave/model/files.js';
import { sizeOf } from '../../enclave/model/limits.js';
import { type LoadedModel, type LoadOptions, loadModel } from '../../enclave/model/load.js';
import { metadataOf } from '../../enclave/model/model.js';
import type { Task } from '../../enclave/model/plan.js';
import { cacheSizes } from '../../enclave/model/runtime/decoder.js';
import type { GenerateTask } from '../../enclave/model/tasks/generate/plan.js';
import { toHex } from '../../protocol/bytes.js';
import { type ModelFlags, withModelPath } from '../io/model.js';
import { pcr16Of } from '../io/model-hash.js';
import { memoryRows, memoryToAllocate, probeMemory } from '../io/model-memory.js';
import { runSample } from '../io/model-sample.js';
import { print, printJson } from '../io/output.js';
import { examples, hashSchemeOption, jsonOption, MODEL_HELP } from '../options/common.js';
import {
  cacheMemoryOption,
  quantizeOption,
  runMemoryOption,
  withChoices,
  workersOption,
} from '../options/model.js';

interface Flags extends ModelFlags, LoadOptions {
  json?: boolean;
}

export function declare(command: Command): void {
  withChoices(command)
    .argument('<model>', MODEL_HELP)
    .addOption(quantizeOption())
    .addOption(hashSchemeOption())
    .addOption(workersOption())
    .addOption(runMemoryOption())
    .addOption(cacheMemoryOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock model check hf:cross-encoder/ms-marco-MiniLM-L6-v2',
        'airlock model check my-export --pooling cls --normalize',
      ),
    );
}

export async function run(name: string, flags: Flags): Promise<number> {
  const { workers = availableParallelism() } = flags;
  const choices = pickChoices(flags);
  const { probed, id, revision, hash, scheme, contents } = await withModelPath(
    name,
    flags,
    // In this order, so that the two processes never hold the model together.
    async (path, revision) => ({
      probed: await probeMemory({ path, choices, workers }),
      ...(await readModel(path, flags.hashScheme, choices)),
      revision,
    }),
  );
  const filesBytes = sizeOf(contents);
  const model = await loadModel(contents, { ...flags, workers });
  discard(contents);
  const sample = await runSample(model, id);
  // Only now, since the steps above say more exactly what is wrong with a model.
  if (probed instanceof Error) throw probed;
  const { task, inputs, outputs } = metadataOf(model.plan);
  const facts = {
    name: id,
    revision,
    task,
    ...settingsOf(model.plan.task),
    hash: toHex(hash),
    scheme,
    pcr16: pcr16Of({ hash, scheme }),
    files: [...contents.files.keys()].sort(),
  };
  const memory = memoryToAllocate(model, probed, filesBytes);
  const { guesses } = model;
  if (flags.json) {
    const { classes } = model.plan.facts;
    printJson({
      ok: true,
      code: null,
      ...facts,
      inputs,
      outputs,
      classes,
      memory,
      guesses,
      sample,
      checks: [],
      warnings: guesses,
    });
    return 0;
  }
  const rows = {
    ...facts,
    ...tensorRows(model),
    ...memoryRows(memory, workers),
    sample: sample.request,
    answer: sample.answer,
  };
  print(
    ...Object.entries(rows).flatMap(([key, value]) =>
      value === undefined ? [] : `${(LABELS[key] ?? key).padEnd(12)}  ${[value].flat().join(', ')}`,
    ),
    ...(guesses.length > 0 ? guesses.map((guess) => `Guess: ${guess}`) : ['Nothing was guessed.']),
  );
  return 0;
}

const LABELS: Record<string, string> = {
  maxTokens: 'token limit',
  noText: 'no text',
  noChat: 'no chat',
  endTokens: 'end tokens',
};

type Settings = Record<
  string,
  string | number | boolean | readonly (string | number)[] | undefined
>;

function decoderSettings({ context, chat, graph, sampling, endTokens }: GenerateTask): Settings {
  const { temperature, topK, topP, minP, repetitionPenalty } = sampling;
  const bytes = cacheSizes(graph, 1).reduce((sum, size) => sum + size, 0);
  return {
    maxTokens: context,
    chat: 'template' in chat,
    noChat: 'whyNot' in chat ? chat.whyNot : undefined,
    tools: 'template' in chat && (chat.tools?.format ?? false),
    endTokens,
    sampling: [
      temperature === 0 ? 'greedy' : `temperature ${temperature}`,
      topK > 0 ? `top_k ${topK}` : [],
      topP < 1 ? `top_p ${topP}` : [],
      minP > 0 ? `min_p ${minP}` : [],
      repetitionPenalty === 1 ? [] : `repetition_penalty ${repetitionPenalty}`,
    ].flat(),
    cache:
      bytes === 0
        ? 'none, so each step runs the whole sequence'
        : `${bytes} bytes a token, ${graph.inPlace ? 'updated in place' : 'copied at each step'}`,
  };
}

function settingsOf(task: Task): Settings {
  if (task.kind === 'tensors') return { noText: task.whyNoText };
  if (task.kind === 'generation') return decoderSettings(task);
  const { maxTokens } = task.text;
  if (task.kind === 'token-classification') return { labels: task.labels, maxTokens };
  if (task.kind === 'classification') {
    const { reranker, labels, scores } = task;
    return reranker
      ? { scores: reranker.activation, maxTokens: reranker.text.maxTokens }
      : { labels, scores, maxTokens };
  }
  const prompts = [...task.prompts]
    .filter(([, { text }]) => text !== '')
    .map(
      ([name, { text }]) =>
        `${name}${name === task.defaultPrompt ? ' (default)' : ''}: ${JSON.stringify(text)}`,
    );
  return {
    pooling: task.modes?.join('+') ?? 'in the graph',
    steps: task.steps.length > 0 ? task.steps.map(({ type }) => type) : undefined,
    normalized: task.normalises,
    dimensions: task.dimensions,
    prompts: prompts.length > 0 ? prompts : undefined,
    maxTokens,
  };
}

function tensorRows({ plan: { task, session, facts } }: LoadedModel): Record<string, string[]> {
  if (task.kind !== 'tensors') return {};
  const show = (specs: typeof session.inputs): string[] =>
    specs.map(({ name, datatype, shape }) => {
      const classes = facts.classes[name];
      return `${name} ${datatype}[${shape}]${Array.isArray(classes) ? ` for the classes ${JSON.stringify(classes)}` : ''}`;
    });
  return { inputs: show(session.inputs), outputs: show(session.outputs) };
}
