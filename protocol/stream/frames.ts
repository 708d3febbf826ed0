// A streamed answer leaves the enclave in frames of one size on a fixed clock, whatever they hold.
import { utf8 } from '../bytes.js';

/** Of plaintext. */
export const FRAME_BYTES = 1024;
export const FRAME_MS = 50;

/** The longest stream stays under the limit on a response, so that it fits in a bundle. */
export const STREAM_SECONDS = { min: 1, max: 1500, fallback: 600 } as const;

/** Fills a frame with what a reader of server-sent events skips. `events` must end with a whole event. */
export function padFrame(events: Uint8Array): Uint8Array {
  const room = FRAME_BYTES - events.length;
  const frame = new Uint8Array(FRAME_BYTES);
  frame.set(events);
  frame.set(utf8(room < 3 ? '\n'.repeat(room) : `${':'.padEnd(room - 2)}\n\n`), events.length);
  return frame;
}
