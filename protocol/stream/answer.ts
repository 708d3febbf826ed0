// A streamed answer as a bundle holds it: every byte that was sent, padding included.
import { equal, utf8 } from '../bytes.js';
import { VerificationError } from '../errors.js';
import type { JsonObject } from '../json.js';
import { EventReader, type StreamEvent } from './events.js';

const OPENING = utf8('data: ');

export interface AnswerStream {
  /** OpenAI's chunks, in order. */
  chunks: JsonObject[];
  /** Whether it ran to its `[DONE]`. */
  complete: boolean;
  /** The enclave's reason for cutting it short. One that lost its link has none. */
  error: JsonObject | undefined;
}

/** Every other response is a JSON object. */
export function isAnswerStream(response: Uint8Array): boolean {
  return equal(response.subarray(0, OPENING.length), OPENING);
}

/** An event that was only partly sent is left out, as every reader of such streams does. */
export function readAnswerStream(response: Uint8Array): AnswerStream {
  return toAnswerStream(new EventReader().add(response));
}

export function toAnswerStream(events: readonly StreamEvent[]): AnswerStream {
  const chunks: JsonObject[] = [];
  for (const [at, { json }] of events.entries()) {
    if (json !== undefined && json.error === undefined) chunks.push(json);
    else if (at === events.length - 1) return { chunks, complete: !json, error: json };
    else throw new VerificationError('RESPONSE_MALFORMED', 'the stream goes on after its end');
  }
  return { chunks, complete: false, error: undefined };
}
