// Runs many sequences on one thread. They take turns, since a batch would let one change another.
import type { Pointer } from '../../runtime/api.js';
import { type Decoder, openDecoder } from '../../runtime/decoder.js';
import { type DecoderData, type Failure, failureOf } from '../../workers/messages.js';
import type { Delta, Order, Step } from './order.js';
import { PATIENCE, stepsOf } from './sequence.js';

/** A stream with so many bytes that its reader has not taken gets no turn. */
export const UNTAKEN_BYTES = 16 << 10;

export interface Start {
  order: Order;
  buffers: Pointer[];
  /** Shared with the reader. */
  untaken: Int32Array;
}

export type Command = { id: number; start: Start } | { id: number; stop: true } | { wake: true };

/** After `last`, the sequence's buffers are no longer in use. */
export interface Report {
  id: number;
  step?: Step;
  failure?: Failure;
  executionMs: number;
  last: boolean;
}

/** Where sequences run: on this thread, or on another. */
export interface Turns {
  send(command: Command): void;
}

interface Running extends Start {
  id: number;
  decoder: Decoder;
  steps: Generator<Step, Step>;
  executionMs: number;
  /** The sequence with the least goes next. */
  share: number;
  resting?: boolean;
}

/** The last token is never run. */
export function capacityOf({ prompt, maxTokens }: Order): number {
  return prompt.length + maxTokens - 1;
}

export function sizeOfDelta({ text, logprobs }: Delta): number {
  const bytes = (json: string): number => Buffer.byteLength(json);
  const own = bytes(JSON.stringify(text)) - 2;
  return logprobs.flat().reduce((sum, json) => sum + bytes(json) + 1, own);
}

/** Turns share out time and not steps, or a long prompt's pieces would slow every answer to their pace. */
export function takeTurns(
  { session, task, brake }: DecoderData,
  report: (report: Report) => void,
): Turns {
  const running = new Map<number, Running>();
  let scheduled = false;
  /** The share of the last that ran. One that is new, or has waited for its reader, starts from it. */
  let clock = 0;

  function end({ id, decoder, executionMs }: Running, outcome: Partial<Report>): void {
    running.delete(id);
    decoder.close();
    report({ ...outcome, id, executionMs, last: true });
  }

  function turn(): void {
    scheduled = false;
    let next: Running | undefined;
    for (const one of running.values()) {
      const waits = one.resting || Atomics.load(one.untaken, 0) >= UNTAKEN_BYTES;
      if (!waits && one.share < (next?.share ?? Infinity)) next = one;
    }
    if (next === undefined) return;
    schedule();
    clock = Math.max(clock, next.share);
    const started = performance.now();
    let step: Step;
    try {
      step = next.steps.next().value;
    } catch (error) {
      end(next, { failure: failureOf(error) });
      return;
    }
    const spent = performance.now() - started;
    next.executionMs += spent;
    next.share = clock + spent;
    if (next.order.streamed) Atomics.add(next.untaken, 0, sizeOfDelta(step));
    if (step.crowded) rest(next);
    else if (step.ending) end(next, { step });
    else report({ id: next.id, step, executionMs: next.executionMs, last: false });
  }

  function rest(sequence: Running): void {
    sequence.resting = true;
    setTimeout(() => {
      sequence.resting = false;
      schedule();
    }, PATIENCE.ms);
  }

  /** Commands are heard between two turns. */
  function schedule(): void {
    if (!scheduled) setImmediate(turn);
    scheduled = true;
  }

  return {
    send(command) {
      if ('start' in command) {
        const { id, start } = command;
        const { order, buffers } = start;
        const decoder = openDecoder(session, brake, task.graph, {
          buffers,
          capacity: capacityOf(order),
        });
        const steps = stepsOf(task, order, decoder);
        running.set(id, {
          ...start,
          id,
          decoder,
          steps,
          executionMs: order.executionMs,
          share: clock,
        });
      } else if ('stop' in command) {
        const stopped = running.get(command.id);
        if (stopped) end(stopped, {});
      }
      schedule();
    },
  };
}
