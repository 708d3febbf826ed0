// What a caller sees of a streamed answer: its text as it comes, and its end only once it is proved.
import * as v from 'valibot';
import { EMPTY } from '../../protocol/bytes.js';
import { ServiceError, VerificationError } from '../../protocol/errors.js';
import { HEADERS, stopPath } from '../../protocol/http.js';
import { enclaveRefusal } from '../../protocol/remote/refusal.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import { type AnswerStream, toAnswerStream } from '../../protocol/stream/answer.js';
import type { StreamEvent } from '../../protocol/stream/events.js';
import type { ParsedRequest } from './bodies.js';
import { type OpenedStream, openFrames } from './frames.js';
import { open, type Sent } from './send.js';

/** How long a caller who has left waits for the proof of what was sent. */
const STOP_MS = 10_000;

/** A chunk that has only text. Anything else could make an application act, or think it has all. */
const textChunk = v.object({
  error: v.optional(v.never()),
  usage: v.optional(v.null()),
  choices: v.strictTuple([
    v.object({
      finish_reason: v.optional(v.null()),
      delta: v.optional(v.object({ tool_calls: v.optional(v.null()) })),
    }),
  ]),
});

export interface StreamOptions {
  /** Stops the answer. The proof of what was sent is still fetched. */
  signal?: AbortSignal | undefined;
  /** Called for each frame, with the events of text that it completes. They are not proved yet. */
  onFrame(events: StreamEvent[]): void;
}

export interface ReadStream extends OpenedStream, AnswerStream {
  /** The events that must wait for the proof. */
  held: StreamEvent[];
}

export function asksForStream({ json }: ParsedRequest): boolean {
  return json.stream === true;
}

export async function readStream(
  relay: RelayApi,
  sent: Sent,
  { signal, onFrame }: StreamOptions,
): Promise<ReadStream> {
  const { stream } = sent.reply;
  if (stream === undefined) {
    // This throws a refusal, which comes whole.
    await open(sent);
    throw new VerificationError(
      'RESPONSE_MALFORMED',
      'the answer is not the stream that was asked for',
    );
  }
  const all: StreamEvent[] = [];
  const held: StreamEvent[] = [];
  let timer: ReturnType<typeof setTimeout> | undefined;
  // A relay that cannot be asked notices the closed connection, and logs the receipt all the same.
  const stop = (): void => {
    timer = setTimeout(stream.close, STOP_MS);
    relay.post(stopPath(sent.reply.headers.get(HEADERS.stream) ?? ''), {}, EMPTY).then(
      // 404 is also the answer for a stream that has just ended, whose proof is on its way.
      ({ status }) => status === 200 || status === 404 || stream.close(),
      stream.close,
    );
  };
  if (signal?.aborted) stop();
  else signal?.addEventListener('abort', stop, { once: true });
  try {
    const opened = await openFrames(sent, stream, (events) => {
      const text: StreamEvent[] = [];
      for (const event of events) {
        all.push(event);
        (held.length === 0 && v.is(textChunk, event.json) ? text : held).push(event);
      }
      onFrame(text);
    });
    return { ...opened, ...toAnswerStream(all), held };
  } finally {
    signal?.removeEventListener('abort', stop);
    clearTimeout(timer);
    stream.close();
  }
}

/** A relay can have any stream cut short, and its proof is then as good as a whole one's. */
export function requireComplete({ complete, error }: Omit<AnswerStream, 'chunks'>): void {
  if (complete) return;
  const cause = enclaveRefusal(error);
  const stated = v.is(v.object({ error: v.object({ message: v.string() }) }), error);
  const message = `the answer was cut short${stated ? `: ${error.error.message}` : ''}`;
  throw new ServiceError('STREAM_CUT', message, { cause });
}
