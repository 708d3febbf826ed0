// Collects what a sequence makes, for the caller who waits for it.
import { type AirlockError, ServiceError } from '../../../../protocol/errors.js';
import { errorEvent } from '../../../../protocol/stream/events.js';
import type { JobResult } from '../job.js';
import type { ResponseHead } from '../response.js';
import { closingChunks, encodeAnswer, openingChunk, textChunk } from './bodies.js';
import type { Generation } from './generation.js';
import type { Delta, Ending, Order, Step } from './order.js';

/** The sequence's side of a generation. Nothing counts after an ending or a failure. */
export interface Answer {
  generation: Generation;
  add(step: Step, executionMs: number): void;
  fail(error: AirlockError): void;
}

export interface Reader {
  took(delta: Delta): void;
  left(): void;
}

export function openAnswer(head: ResponseHead, order: Order, reader: Reader): Answer {
  let untaken: Delta = { text: '', logprobs: [] };
  let outcome: Ending | AirlockError | undefined;
  let { executionMs } = order;
  let opened = false;
  let settle = (_: Ending | AirlockError): void => {};
  const end = (how: Ending | AirlockError): void => {
    if (outcome === undefined) settle(how);
    outcome ??= how;
  };
  const stop = (): void => {
    end(new ServiceError('TIMEOUT', 'the answer was stopped before its end'));
    reader.left();
  };
  const isEmpty = (): boolean => untaken.text === '' && untaken.logprobs.length === 0;

  const whole = (): Generation => {
    const result = new Promise<Ending>((resolve, reject) => {
      settle = (how) => (how instanceof Error ? reject(how) : resolve(how));
    }).then(
      (how): JobResult => ({ response: encodeAnswer(head, order, untaken, how), executionMs }),
    );
    // A caller who has stopped it may not be listening.
    result.catch(() => {});
    return { streamed: false, result, stop };
  };
  const streamed = (): Generation => ({
    streamed: true,
    take() {
      const opening = opened ? '' : openingChunk(head, order);
      opened = true;
      if (isEmpty()) return opening;
      const taken = untaken;
      untaken = { text: '', logprobs: [] };
      reader.took(taken);
      return opening + textChunk(head, order, taken);
    },
    ending() {
      if (outcome === undefined || !opened || !isEmpty()) return undefined;
      if (outcome instanceof Error) return errorEvent(outcome);
      return closingChunks(head, order, outcome);
    },
    get executionMs() {
      return executionMs;
    },
    stop,
  });

  return {
    generation: order.streamed ? streamed() : whole(),
    add({ text, logprobs, ending }, ms) {
      if (outcome !== undefined) return;
      executionMs = ms;
      untaken.text += text;
      for (const one of logprobs) untaken.logprobs.push(one);
      if (ending) end(ending);
    },
    fail: end,
  };
}
