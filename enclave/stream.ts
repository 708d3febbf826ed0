// Sends a streamed answer in frames of one size on a fixed clock, and hashes what it sends.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Content } from '../link/messages.js';
import { concat, EMPTY, utf8 } from '../protocol/bytes.js';
import { type AirlockError, ServiceError, toAirlockError } from '../protocol/errors.js';
import { errorEvent } from '../protocol/stream/events.js';
import { FRAME_BYTES, FRAME_MS, padFrame } from '../protocol/stream/frames.js';
import type { StreamedAnswer } from './model/tasks/generate/generation.js';

/** The way back to the relay for one call that generates text. */
export interface Outlet {
  /** Aborts, with the reason, once the answer is no longer wanted. */
  readonly signal: AbortSignal;
  /** False once the link has ended. */
  open(): boolean;
  start(head: Content<'started'>): void;
  send(frame: Uint8Array): void;
}

export interface StreamOptions {
  outlet: Outlet;
  seal(frame: Uint8Array): Promise<Uint8Array>;
  seconds: number;
}

export interface SentStream {
  /** Not sent yet: it goes with the receipt. Empty if the link has ended. */
  lastFrame: Uint8Array;
  responseHash: Uint8Array;
}

/** However the stream ends, this gives the hash of what left, so that no token is off the record. */
export async function sendStream(
  answer: StreamedAnswer,
  { outlet, seal, seconds }: StreamOptions,
): Promise<SentStream> {
  const hash = createHash('sha256');
  const started = performance.now();
  const frames = new Frames(answer);
  for (let tick = 0; outlet.open(); ) {
    if (outlet.signal.aborted) frames.cut(toAirlockError(outlet.signal.reason));
    if (tick * FRAME_MS >= seconds * 1000)
      frames.cut(new ServiceError('TIMEOUT', `a stream may last ${seconds} seconds`));
    const frame = frames.next();
    const sealed = await seal(frame);
    if (!outlet.open()) break;
    hash.update(frame);
    if (frames.ended) return { lastFrame: sealed, responseHash: hash.digest() };
    outlet.send(sealed);
    // A tick that was missed is skipped, and not made up for in a burst.
    tick = Math.max(tick + 1, Math.ceil((performance.now() - started) / FRAME_MS));
    await sleep(started + tick * FRAME_MS - performance.now());
  }
  return { lastFrame: EMPTY, responseHash: hash.digest() };
}

/** An event that does not fit runs on into the next frame. */
class Frames {
  readonly #answer: StreamedAnswer;
  #pending = EMPTY;
  #ending: Uint8Array | undefined;
  #opened = false;

  constructor(answer: StreamedAnswer) {
    this.#answer = answer;
  }

  get ended(): boolean {
    return this.#ending?.length === 0 && this.#pending.length === 0;
  }

  cut(reason: AirlockError): void {
    // The opening chunk has the salt, without which the hash of a short stream could be guessed.
    if (!this.#opened) this.#fill();
    this.#answer.stop();
    this.#ending ??= utf8(errorEvent(reason));
  }

  next(): Uint8Array {
    if (this.#ending === undefined && this.#pending.length < FRAME_BYTES) this.#fill();
    // The ending shares a frame with text only if both fit, so a short one leaves with the receipt.
    const room = this.#pending.length === 0 ? Infinity : FRAME_BYTES - this.#pending.length;
    if (this.#ending !== undefined && this.#ending.length <= room)
      [this.#pending, this.#ending] = [concat(this.#pending, this.#ending), EMPTY];
    const frame = padFrame(this.#pending.subarray(0, FRAME_BYTES));
    this.#pending = this.#pending.subarray(FRAME_BYTES);
    return frame;
  }

  #fill(): void {
    this.#opened = true;
    try {
      this.#pending = concat(this.#pending, utf8(this.#answer.take()));
      const ending = this.#answer.ending();
      if (ending !== undefined) this.#ending = utf8(ending);
    } catch (error) {
      this.cut(toAirlockError(error));
    }
  }
}
