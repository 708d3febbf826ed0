// Keeps the bodies that the relay holds within bounds. No error here quotes a body.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { InputError, ServiceError } from '../../protocol/errors.js';
import { Pieces } from '../../protocol/pieces.js';
import { Room } from '../room.js';
import { whenClosed } from './stream.js';

/** One request's part of the budget. All of it is given back when its response has gone. */
export interface Share {
  /** Throws if the budget is spent. Any room at all will do, so that no reply is too long to send. */
  requireRoom(bytes?: number): void;
  /** Gives false, and takes nothing, if the budget lacks `bytes`. */
  take(bytes: number): boolean;
  /** Counts a response that the client has yet to read, and cuts off one who is too slow. */
  holdUntilRead(bytes: number, timeoutMs: number): void;
}

function overloaded(): ServiceError {
  return new ServiceError('OVERLOADED', 'the relay holds as many bytes as it may');
}

export class Budget {
  readonly #room: Room;
  readonly #uncounted: number;

  /** The first `uncounted` bytes of each request are never refused. */
  constructor(bytes: number, uncounted: number) {
    this.#room = new Room(bytes);
    this.#uncounted = uncounted;
  }

  share(response: ServerResponse, source: string): Share {
    const { socket } = response.req;
    const room = this.#room;
    let held = -this.#uncounted;
    let ended = false;
    let timer: NodeJS.Timeout | undefined;
    const counted = (bytes: number): number => Math.max(0, held + bytes) - Math.max(0, held);
    const add = (bytes: number): void => {
      room.add(source, counted(bytes));
      held += bytes;
    };
    whenClosed(response, () => {
      ended = true;
      add(-held);
      clearTimeout(timer);
    });
    return {
      requireRoom: (bytes = 1) => {
        if (counted(bytes) > 0 && !room.fits(source, 1)) throw overloaded();
      },
      take: (bytes) => {
        if (ended || (counted(bytes) > 0 && !room.fits(source, counted(bytes)))) return false;
        add(bytes);
        return true;
      },
      holdUntilRead: (bytes, timeoutMs) => {
        if (ended || response.writableFinished) return;
        add(bytes);
        timer = setTimeout(() => socket.destroy(), timeoutMs);
      },
    };
  }
}

/** Bytes count as they arrive, so a declared length reserves nothing. */
export function readBody(
  request: IncomingMessage,
  limit: number,
  share: Pick<Share, 'take'>,
): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    const pieces = new Pieces();
    let length = 0;
    const tooLarge = (): Error =>
      new InputError('TOO_LARGE', `the request body is over ${limit} bytes`);
    const cutShort = (): Error => new InputError('BAD_REQUEST', 'the request body was cut short');
    // The rest of a long body is read and dropped, so that the sender gets to see the refusal.
    const refuse = (error: Error): void => {
      pieces.take();
      request.removeAllListeners('data').resume();
      reject(error);
    };
    request
      .on('data', (chunk: Buffer) => {
        length += chunk.length;
        if (length > limit) refuse(tooLarge());
        else if (share.take(chunk.length)) pieces.add(chunk);
        else refuse(overloaded());
      })
      .on('end', () => resolve(pieces.take()))
      .on('error', () => reject(cutShort()));
    if (request.destroyed) reject(cutShort());
    if (Number(request.headers['content-length']) > limit) refuse(tooLarge());
  });
}
