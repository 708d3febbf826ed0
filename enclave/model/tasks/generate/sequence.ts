// One prompt and its answer, a step at a time.
import type { Decoder } from '../../runtime/decoder.js';
import type { Order, Step } from './order.js';
import type { GenerateTask } from './plan.js';
import { likelihoods, sampler } from './sample.js';
import { Transcript } from './transcript.js';

/** A prompt is run so many tokens at a time. The size bears on rounding, so load must not change it. */
export const PIECE_TOKENS = 128;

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
  let logits = decoder.step(prompt.slice(0, fed));
  for (; fed < prompt.length; fed += later) {
    yield { text: '', logprobs: [] };
    logits = decoder.step(prompt.slice(fed, fed + later));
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
    logits = decoder.step([id]);
  }
}
