// Which of a graph's outputs is the embedding.
import type { Choices } from '../../choices.js';
import type { TensorSpec } from '../../runtime/session.js';

/** The output of a graph that has all of the model's steps in it. */
export const WHOLE = 'sentence_embedding';
const POOLED = [WHOLE, 'text_embeds'];
const TOKEN_STATES = ['last_hidden_state', 'token_embeddings'];

/** Gives undefined unless one of the outputs has a name that says what it is. */
export function namedOutput(names: readonly string[], { pooling }: Choices): string | undefined {
  const preferred = pooling ? [...TOKEN_STATES, ...POOLED] : [...POOLED, ...TOKEN_STATES];
  return preferred.find((name) => names.includes(name));
}

export function chooseOutput(outputs: readonly TensorSpec[], choices: Choices): string | undefined {
  const [first] = outputs;
  const plausible = first && !first.name.endsWith('logits') && [2, 3].includes(first.shape.length);
  return (
    namedOutput(
      outputs.map(({ name }) => name),
      choices,
    ) ?? (plausible ? first.name : undefined)
  );
}
