// /v1/embeddings.
import { InputError } from '../../../../protocol/errors.js';
import { type Engine, requireNumbers, runTexts, type Texts } from '../../text/run.js';
import { checkSize } from '../response.js';
import { cutForBag } from './bags.js';
import { type Embedding, type EmbeddingsRequest, roomFor } from './openai.js';
import { type EmbedTask, type Prompt, promptInGraph, vectorOf } from './plan.js';
import { normalize } from './steps.js';

export function embed(
  engine: Engine,
  task: EmbedTask,
  request: EmbeddingsRequest,
): Promise<Embedding[]> {
  const { text: prompt, skip } = choosePrompt(task, request.prompt_name ?? task.defaultPrompt);
  if (skip === undefined) refuse(promptInGraph().message);
  const dimensions = request.dimensions ?? task.dimensions;
  if (dimensions > task.dimensions)
    refuse(`"dimensions" is ${dimensions}, and the model has ${task.dimensions}`);
  if (request.normalize === false && task.normalises)
    refuse('"normalize" is false, and this model always normalises');
  // What is left of a vector of length 1 is shorter, so OpenAI's `dimensions` normalises again.
  const normalises =
    request.normalize ?? (task.normalises && typeof request.dimensions === 'number');
  checkSize(roomFor(dimensions, request) * request.input.length);

  const texts = request.input.map((text) => prompt + text);
  return runTexts(engine, task.text, readAs(task, texts, !request.truncate), (result) => {
    const tokens = result.row.ids.length;
    if (tokens <= skip) {
      if (task.bag) return { vector: new Float32Array(dimensions), tokens };
      refuse(`text ${result.index} has no tokens`);
    }
    const kept = vectorOf(task, result, skip).subarray(0, dimensions);
    const vector = new Float32Array(normalises ? normalize(kept) : kept);
    requireNumbers({ shape: [], values: vector }, dimensions, 'embedding');
    return { vector, tokens };
  });
}

function readAs(
  { bag, text: { maxTokens } }: EmbedTask,
  texts: string[],
  refuseLong: boolean,
): Texts {
  if (bag === undefined) return { texts, refuseLong };
  if (refuseLong)
    refuse('"truncate" is false, and a model2vec model cuts a text before it counts its tokens');
  return {
    texts: texts.map((text) => cutForBag(text, bag)),
    wanted: { keep: bag.maxRead },
    arrange: ({ ids }) => [ids.filter((id) => id !== bag.unknownId).slice(0, maxTokens)],
  };
}

function choosePrompt({ prompts }: EmbedTask, name: string | undefined): Prompt {
  if (name === undefined) return { text: '', skip: 0 };
  const names = JSON.stringify([...prompts.keys()]);
  return (
    prompts.get(name) ??
    refuse(
      `"prompt_name" is ${JSON.stringify(name.slice(0, 64))}, and the model's prompts are ${names}`,
    )
  );
}

function refuse(message: string): never {
  throw new InputError('BAD_REQUEST', message);
}
