// What the decoding benchmark asks of each way to run a model.

export interface Prompt {
  text: string;
  ids: number[];
}

/** Tokens a second: of the prompt, up to the answer's first token, and of the answer after that. */
export interface Speeds {
  prompt: number;
  decoding: number;
}

export interface Engine {
  /** Writes a greedy answer of so many tokens, with nothing cached. */
  answer(prompt: Prompt, tokens: number): Promise<Speeds>;
  close(): unknown;
}

export interface LocalEngine extends Engine {
  /** The log probability of each token but the first, after those before it. */
  score(ids: readonly number[]): Promise<number[]>;
}

/** Times `tokens` steps, of which the first reads the prompt. */
export async function timeSteps(
  { ids }: Prompt,
  tokens: number,
  step: () => unknown,
): Promise<Speeds> {
  const started = performance.now();
  await step();
  const first = performance.now();
  for (let done = 1; done < tokens; done++) await step();
  return {
    prompt: (1000 * ids.length) / (first - started),
    decoding: (1000 * (tokens - 1)) / (performance.now() - first),
  };
}
