// A frame is a 32-bit big-endian length and that many bytes. An empty frame is a heartbeat.
import { concat, uint32be, view } from '../protocol/bytes.js';
import { ServiceError } from '../protocol/errors.js';
import { MAX_RESPONSE_BYTES } from '../protocol/http.js';

/** Room for the message around a body. */
export const FRAME_OVERHEAD_BYTES = 4096;
export const MAX_FRAME_BYTES = MAX_RESPONSE_BYTES + (64 << 10);

const HEADER_BYTES = 4;

export function encodeFrame(payload: Uint8Array, limit: number = MAX_FRAME_BYTES): Uint8Array {
  checkLength(payload.length, limit);
  return concat(uint32be(payload.length), payload);
}

/** Gives each frame's payload, however the stream was cut. Holds one frame at most. */
export async function* readFrames(
  stream: AsyncIterable<Uint8Array>,
  limit: number = MAX_FRAME_BYTES,
): AsyncGenerator<Uint8Array> {
  const header = new Uint8Array(HEADER_BYTES);
  let target = header;
  let filled = 0;
  for await (const chunk of stream) {
    for (let at = 0; at < chunk.length || filled === target.length; ) {
      const part = chunk.subarray(at, at + target.length - filled);
      target.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled < target.length) break;
      filled = 0;
      if (target === header) {
        target = new Uint8Array(checkLength(view(header).getUint32(0), limit));
      } else {
        yield target;
        target = header;
      }
    }
  }
  if (target !== header || filled > 0) {
    throw new ServiceError('LINK_CLOSED', 'the link ended inside a frame');
  }
}

function checkLength(length: number, limit: number): number {
  if (length <= limit) return length;
  throw new ServiceError('LINK_PROTOCOL', `a frame has ${length} bytes; the limit is ${limit}`);
}
