// A frame is a 32-bit big-endian length and that many bytes. An empty frame is a heartbeat.
import { uint32be, view } from '../protocol/bytes.js';
import { join } from '../protocol/cbor-parts.js';
import { ServiceError } from '../protocol/errors.js';
import { MAX_RESPONSE_BYTES } from '../protocol/http.js';

/** Room for the message around a body. */
export const FRAME_OVERHEAD_BYTES = 4096;
export const MAX_FRAME_BYTES = MAX_RESPONSE_BYTES + (64 << 10);

const HEADER_BYTES = 4;

/** The frame whose payload is `parts`, joined. */
export function encodeFrame(
  parts: readonly Uint8Array[],
  limit: number = MAX_FRAME_BYTES,
): Uint8Array {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return join([uint32be(checkLength(length, limit))].concat(parts));
}

/** Gives each frame's payload, however the stream was cut. Holds one frame at most. */
export class FrameReader {
  readonly #limit: number;
  readonly #header = new Uint8Array(HEADER_BYTES);
  readonly #length = view(this.#header);
  #target: Uint8Array = this.#header;
  #filled = 0;

  constructor(limit: number = MAX_FRAME_BYTES) {
    this.#limit = limit;
  }

  /** The payloads that `chunk` completes. One that lies whole in it is not copied. */
  *read(chunk: Uint8Array): Generator<Uint8Array> {
    for (let at = 0; at < chunk.length; ) {
      const target = this.#target;
      const part = chunk.subarray(at, at + target.length - this.#filled);
      target.set(part, this.#filled);
      at += part.length;
      this.#filled += part.length;
      if (this.#filled < target.length) return;
      this.#filled = 0;
      this.#target = this.#header;
      if (target !== this.#header) yield target;
      else {
        const length = checkLength(this.#length.getUint32(0), this.#limit);
        if (at + length > chunk.length) this.#target = new Uint8Array(length);
        else {
          yield chunk.subarray(at, at + length);
          at += length;
        }
      }
    }
  }

  /** For the end of the stream. */
  end(): void {
    if (this.#target !== this.#header || this.#filled > 0)
      throw new ServiceError('LINK_CLOSED', 'the link ended inside a frame');
  }
}

function checkLength(length: number, limit: number): number {
  if (length <= limit) return length;
  throw new ServiceError('LINK_PROTOCOL', `a frame has ${length} bytes; the limit is ${limit}`);
}
