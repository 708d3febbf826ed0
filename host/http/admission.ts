// What a request must get before its route runs. No route can opt out: its path alone gives its lane.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { InputError } from '../../protocol/errors.js';
import type { Limits } from '../limits.js';
import { Room } from '../room.js';
import { Budget, type Share } from './body.js';
import type { Seats } from './server.js';
import { type IsProxy, sourceOf } from './source.js';
import { whenClosed } from './stream.js';
import { Turns } from './turns.js';

/**
 * Enough for all that a client fetches around an inference. A connection has one such request at a
 * time, so the limit on connections bounds these bytes.
 */
const UNCOUNTED_BYTES = 64 << 10;

export type Lane = 'health' | 'inference' | 'other';

export interface Ticket {
  lane: Lane;
  source: string;
  /** How many other requests of this source were in hand when this one came. */
  inHand: number;
  share: Share;
  /** Throws if the request is refused. It may have to wait for its turn. */
  enter(): Promise<void> | undefined;
  /** The route has finished, whether or not anyone still waits for its reply. */
  leave(): void;
}

export class Admission {
  readonly #seats: Seats;
  readonly #isProxy: IsProxy;
  /** Two, so that readers of the log can take nothing from inferences. */
  readonly #budgets: Record<'inference' | 'other', Budget>;
  readonly #inHand = new Room(Infinity);
  readonly #turns = new Turns();

  constructor({ maxBufferedBytes }: Limits, seats: Seats, isProxy: IsProxy) {
    this.#seats = seats;
    this.#isProxy = isProxy;
    this.#budgets = {
      inference: new Budget(maxBufferedBytes, 0),
      other: new Budget(maxBufferedBytes, UNCOUNTED_BYTES),
    };
  }

  ticket(request: IncomingMessage, response: ServerResponse, path: string): Ticket {
    const lane = laneOf(request, path);
    const source = sourceOf(request, this.#isProxy);
    const share = this.#budgets[lane === 'inference' ? lane : 'other'].share(response, source);
    const inHand = this.#inHand.heldBy(source);
    this.#inHand.add(source, 1);
    const enter = (): Promise<void> | undefined => {
      this.#seats.take(response, source, lane === 'health');
      if (lane === 'inference') share.requireRoom();
      return lane === 'other' ? this.#turn(response, source) : undefined;
    };
    return { lane, source, inHand, share, enter, leave: () => this.#inHand.add(source, -1) };
  }

  /** A pipelined request waits until the reply before it has gone, so one who never reads holds one. */
  async #turn(response: ServerResponse, source: string): Promise<void> {
    const { socket } = response.req;
    if (response.socket === null) {
      await new Promise<void>((resolve) => {
        response.once('socket', resolve);
        whenClosed(response, resolve);
      });
    }
    if (!socket.destroyed) await this.#turns.take(source);
    if (socket.destroyed) throw new InputError('BAD_REQUEST', 'the caller has left');
  }
}

function laneOf({ method }: IncomingMessage, path: string): Lane {
  if (method === 'POST') return /^\/v[12]\//.test(path) ? 'inference' : 'other';
  return /^\/v2\/health\/(?:live|ready)$/.test(path) ? 'health' : 'other';
}
