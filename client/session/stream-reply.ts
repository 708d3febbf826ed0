// A streamed answer for an SDK that knows nothing of proofs: without its padding, and with an error
// in place of its end unless the proof verifies.

import { utf8 } from '../../protocol/bytes.js';
import { toAirlockError } from '../../protocol/errors.js';
import { MAX_MESSAGE_CHARS, oneLine } from '../../protocol/remote/refusal.js';
import {
  EVENT_STREAM,
  errorEvent,
  eventText,
  type StreamEvent,
} from '../../protocol/stream/events.js';
import { FRAME_MS } from '../../protocol/stream/frames.js';
import type { Reply } from './reply.js';
import { type ReadStream, requireComplete, type StreamOptions } from './stream.js';

/** Some clients fail on comments, so one is sent only where a long silence would end the connection. */
const QUIET_FRAMES = 15_000 / FRAME_MS;

/** Resolves with the first frame, so that a refusal before it is still an HTTP error. */
export function streamReply(
  read: (options: StreamOptions) => Promise<Pick<ReadStream, 'held' | 'complete' | 'error'>>,
  request: { signal: AbortSignal },
): Promise<Reply> {
  const { signal } = request;
  const stop = new AbortController();
  let sink: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => {
      sink = controller;
    },
    cancel: () => stop.abort(),
  });
  const reply: Reply = { status: 200, headers: { 'Content-Type': EVENT_STREAM }, body };
  const write = (text: string): void => {
    if (!stop.signal.aborted && text !== '') sink.enqueue(utf8(text));
  };
  const textOf = (events: StreamEvent[]): string =>
    events.map(({ data }) => eventText(data)).join('');

  return new Promise((resolve, reject) => {
    const leave = (): void => {
      if (!stop.signal.aborted) sink.error(signal.reason);
      stop.abort();
      reject(signal.reason);
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', leave, { once: true });
    let [started, quiet] = [false, 0];
    const onFrame = (events: StreamEvent[]): void => {
      started = true;
      resolve(reply);
      quiet = events.length > 0 ? 0 : quiet + 1;
      write(quiet > 0 && quiet % QUIET_FRAMES === 0 ? ':\n\n' : textOf(events));
    };
    read({ signal: stop.signal, onFrame })
      .then((stream) => {
        requireComplete(stream);
        write(textOf(stream.held));
      })
      .catch((caught: unknown) => {
        if (!started) return reject(caught);
        const error = toAirlockError(caught);
        reply.failure = error;
        return write(
          errorEvent({ code: error.code, message: oneLine(error.message, MAX_MESSAGE_CHARS) }),
        );
      })
      .finally(() => {
        // Naming the request keeps it alive, and so a fetch's own, whose signal stops
        // following the caller's once it is collected.
        request.signal.removeEventListener('abort', leave);
        if (!stop.signal.aborted) sink.close();
      });
  });
}
