// One prompt and its answer, a step at a time.
import { ServiceError } from '../../../../protocol/errors.js';
import type { Decoder } from '../../runtime/decoder.js';
import type { Order, Step } from './order.js';
import type { GenerateTask } from './plan.js';
import { likelihoods, sampler } from './sample.js';
import { Transcript } from './transcript.js';

/** A prompt is run so many tokens at a time. The size bears on rounding, so load must not change it. */
export const PIECE_TOKENS = 128;
/** A request for tensors shares the memory for runs. A sequence waits for it so often, and so long each time. */
export const PATIENCE = { tries: 100, ms: 100 };

/** Each call of `next` runs the graph once. */
export function* stepsOf(
  task: GenerateTask,
  order: Order,
  decoder: Decoder,
): Generator<Step, Step> {
  const { prompt, alternatives } = order;
  const { cache, inputs } = task.graph;
  // The branch that an older merged export takes with a cache was traced for one token.
  const later = inputs.some(({ name }) => name === 'use_cache_branch') ? 1 : PIECE_TOKENS;
  let fed = cache.length === 0 ? prompt.length : PIECE_TOKENS;
  let logits = yield* patiently(decoder, prompt.slice(0, fed));
  for (; fed < prompt.length; fed += later) {
    yield { text: '', logprobs: [] };
    logits = yield* patiently(decoder, prompt.slice(fed, fed + later));
  }

  const pick = sampler(order.sampling, order.seed, prompt);
  const transcript = new Transcript(task, order);
  for (let tokens = 1; ; tokens++) {
    const id = pick(logits);
    const ended = task.endTokens.includes(id);
    const delta = ended
      ? { text: '', logprobs: [] }
      : transcript.add(
          id,
          alternatives === undefined ? undefined : likelihoods(logits, id, alternatives),
        );
    if (ended || transcript.stopped || tokens === order.maxTokens) {
      const { text, logprobs, calls } = transcript.finish();
      const natural = calls.length > 0 ? 'tool_calls' : 'stop';
      return {
        text: delta.text + text,
        logprobs: [...delta.logprobs, ...logprobs],
        ending: { reason: ended || transcript.stopped ? natural : 'length', calls, tokens },
      };
    }
    yield delta;
    logits = yield* patiently(decoder, [id]);
  }
}

function* patiently(decoder: Decoder, ids: readonly number[]): Generator<Step, Float32Array> {
  for (let tries = 1; ; tries++) {
    try {
      return decoder.step(ids);
    } catch (error) {
      const crowded = error instanceof ServiceError && error.code === 'OVERLOADED';
      if (!crowded || tries === PATIENCE.tries) throw error;
    }
    yield { text: '', logprobs: [], crowded: true };
  }
}
