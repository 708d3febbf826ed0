// Opens a streamed answer frame by frame. Its events are the enclave's, but not yet known to be all.
import { concat, EMPTY, view } from '../../protocol/bytes.js';
import { decryptFailed } from '../../protocol/ehbp/body.js';
import { responseChunks } from '../../protocol/ehbp/response.js';
import { messageOf, ServiceError, VerificationError } from '../../protocol/errors.js';
import { Pieces } from '../../protocol/pieces.js';
import type { BodyReader } from '../../protocol/remote/carrier.js';
import { EventReader, type StreamEvent } from '../../protocol/stream/events.js';
import { FRAME_BYTES } from '../../protocol/stream/frames.js';
import { decodeTrailer, MAX_TRAILER_BYTES } from '../../protocol/stream/trailer.js';
import { checkOperation, responseNonceOf, type Sent } from './send.js';

const MAX_CHUNK_BYTES = 64 * FRAME_BYTES;

export interface OpenedStream {
  /** Every byte that the enclave sent, which is what its receipt names. */
  response: Uint8Array;
  /** The proof, as a whole answer has it in its headers. */
  headers: Headers;
}

/** Calls `onFrame` with the events that each frame completes, which may be none. */
export async function openFrames(
  sent: Sent,
  stream: BodyReader,
  onFrame: (events: StreamEvent[]) => void,
): Promise<OpenedStream> {
  const chunks = await responseChunks(sent.secret, responseNonceOf(sent));
  const wire = new Wire(stream);
  const reader = new EventReader();
  const response = new Pieces();
  let opening: StreamEvent | undefined;
  for (let chunk = await wire.chunk(); chunk.length > 0; chunk = await wire.chunk()) {
    const frame = await chunks.open(chunk).catch((cause: unknown) => {
      throw decryptFailed(cause);
    });
    response.add(frame);
    const events = reader.add(frame);
    if (opening === undefined && events[0] !== undefined) {
      opening = events[0];
      checkOperation(opening.json, sent.path);
    }
    if (opening) onFrame(events);
  }
  if (opening === undefined) throw malformed('holds no answer');
  return { response: response.take().slice(), headers: decodeTrailer(await wire.trailer()) };
}

/** EHBP's chunks, up to the empty one that comes before the proof. */
class Wire {
  readonly #stream: BodyReader;
  #held = EMPTY;

  constructor(stream: BodyReader) {
    this.#stream = stream;
  }

  async chunk(): Promise<Uint8Array> {
    const length = view(await this.#take(4)).getUint32(0);
    if (length > MAX_CHUNK_BYTES) throw malformed(`has a frame of ${length} bytes`);
    return this.#take(length);
  }

  async trailer(): Promise<Uint8Array> {
    while (await this.#readMore())
      if (this.#held.length > MAX_TRAILER_BYTES) throw malformed('has a proof that is too long');
    if (this.#held.length === 0) throw unproved('it ended');
    return this.#held;
  }

  async #take(length: number): Promise<Uint8Array> {
    while (this.#held.length < length) if (!(await this.#readMore())) throw unproved('it ended');
    const taken = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    return taken;
  }

  async #readMore(): Promise<boolean> {
    const piece = await this.#stream.read().catch((cause: unknown) => {
      throw unproved(messageOf(cause), cause);
    });
    if (piece) this.#held = concat(this.#held, piece);
    return piece !== undefined;
  }
}

function malformed(fault: string): VerificationError {
  return new VerificationError('EHBP_MALFORMED', `the stream ${fault}`);
}

function unproved(reason: string, cause?: unknown): ServiceError {
  const message = `the stream brought no proof (${reason}), so its text is not known to be whole or logged`;
  return new ServiceError('STREAM_CUT', message, { cause });
}
