import type { Socket } from 'node:net';
import { recentResults } from '../protocol/cache.js';
import { decodeCbor, encodeCbor } from '../protocol/cbor.js';
import { head, MAJOR, pushItem } from '../protocol/cbor-parts.js';
import { AirlockError, messageOf, ServiceError } from '../protocol/errors.js';
import { conform, type Schema } from '../protocol/schema.js';
import { encodeFrame, FrameReader } from './frames.js';

export interface ChannelOptions {
  /** A peer that is silent for four of these is taken for dead. */
  heartbeatMs?: number | undefined;
  /** A larger frame from the peer ends the link. */
  maxFrameBytes?: number | undefined;
}

const HEARTBEAT_MS = 5000;
const MISSED_HEARTBEATS = 4;
const MESSAGES_PER_WRITE = 8;
const CONGESTED_BYTES = 32 << 20;

/** Typed messages over one socket. Reading is pulled, so a slow reader slows the sender. */
export class Channel<Incoming, Outgoing> {
  readonly #socket: Socket;
  readonly #schema: Schema<Incoming>;
  readonly #maxFrameBytes: number | undefined;
  #corked = 0;

  constructor(socket: Socket, schema: Schema<Incoming>, options: ChannelOptions = {}) {
    this.#socket = socket;
    this.#schema = schema;
    this.#maxFrameBytes = options.maxFrameBytes;
    socket.setNoDelay(true);
    // Errors reach the reader through messages().
    socket.on('error', () => {});
    this.#keepAlive(options.heartbeatMs ?? HEARTBEAT_MS);
  }

  /** Ends when the peer closes, and throws on a fault. The socket is closed either way. */
  async *messages(): AsyncGenerator<Incoming> {
    const frames = new FrameReader(this.#maxFrameBytes);
    try {
      for await (const chunk of this.#socket)
        for (const frame of frames.read(chunk)) if (frame.length > 0) yield this.#decode(frame);
      frames.end();
    } catch (cause) {
      if (cause instanceof AirlockError) throw cause;
      throw new ServiceError('LINK_CLOSED', `the link was cut: ${messageOf(cause)}`, { cause });
    } finally {
      this.#socket.destroy();
    }
  }

  /** Keeps order and never blocks. On a closed channel it does nothing. */
  send(message: Outgoing): void {
    this.#write(partsOf(message));
  }

  /** Whether so much waits to be sent that new work should be refused. */
  get congested(): boolean {
    return this.#socket.writableLength > CONGESTED_BYTES;
  }

  /** Resolves once the peer has taken what was sent, or the channel has closed. */
  async drained(): Promise<void> {
    const socket = this.#socket;
    if (!socket.writableNeedDrain) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        socket.off('drain', done).off('close', done);
        resolve();
      };
      socket.on('drain', done).on('close', done);
    });
  }

  /** Makes `messages()` throw `reason`. */
  close(reason: Error = new ServiceError('LINK_CLOSED', 'the link was closed')): void {
    this.#socket.destroy(reason);
  }

  #write(payload: readonly Uint8Array[]): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    // Messages of one turn of the event loop share a system call, but not so many that the peer idles.
    if (socket.writableCorked === 0) {
      this.#corked = 0;
      socket.cork();
      setImmediate(() => socket.uncork());
    }
    socket.write(encodeFrame(payload));
    if (++this.#corked === MESSAGES_PER_WRITE) socket.uncork();
  }

  #decode(frame: Uint8Array): Incoming {
    try {
      return conform(this.#schema, decodeCbor(frame));
    } catch (cause) {
      throw new ServiceError('LINK_PROTOCOL', `malformed link message: ${messageOf(cause)}`, {
        cause,
      });
    }
  }

  // Counts ticks and not time, so that a pause of this process is not blamed on the peer.
  #keepAlive(intervalMs: number): void {
    let bytesRead = 0;
    let missed = 0;
    const timer = setInterval(() => {
      missed = this.#socket.bytesRead === bytesRead ? missed + 1 : 0;
      bytesRead = this.#socket.bytesRead;
      if (missed < MISSED_HEARTBEATS) this.#write([]);
      else this.close(new ServiceError('TIMEOUT', 'the other end of the link fell silent'));
    }, intervalMs).unref();
    this.#socket.once('close', () => clearInterval(timer));
  }
}

/** Names, types and paths come again and again. */
const recentTexts = recentResults<Uint8Array>(64);

function encodeText(text: string): Uint8Array {
  return recentTexts(text, () => encodeCbor(text));
}

/** An object becomes a CBOR map of its defined members. Nobody hashes it, so they keep their order. */
function partsOf(message: unknown): Uint8Array[] {
  if (!(message instanceof Object) || message.constructor !== Object) return [encodeCbor(message)];
  const parts: Uint8Array[] = [];
  let count = 0;
  for (const [name, value] of Object.entries(message)) {
    if (value === undefined) continue;
    count += 1;
    parts.push(encodeText(name));
    if (typeof value === 'string') parts.push(encodeText(value));
    else pushItem(parts, value);
  }
  return [head(MAJOR.map, count)].concat(parts);
}
