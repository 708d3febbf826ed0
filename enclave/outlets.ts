// The generations that are under way on one link, so that each can be stopped.
import type { ToRelay } from '../link/messages.js';
import { type AirlockError, ServiceError } from '../protocol/errors.js';
import type { Outlet } from './stream.js';

interface Link {
  send(message: ToRelay): void;
  readonly congested: boolean;
}

export class Outlets {
  readonly #link: Link;
  readonly #running = new Map<number, AbortController>();
  #open = true;

  constructor(link: Link) {
    this.#link = link;
  }

  async use(id: number, work: (outlet: Outlet) => Promise<void>): Promise<void> {
    if (this.#running.has(id)) throw new ServiceError('LINK_PROTOCOL', `call ${id} is open`);
    const stop = new AbortController();
    this.#running.set(id, stop);
    try {
      await work({
        signal: stop.signal,
        open: () => this.#open,
        start: (head) => this.#link.send({ type: 'started', id, ...head }),
        send: (body) => {
          this.#link.send({ type: 'frame', id, body });
          if (this.#link.congested)
            stop.abort(new ServiceError('OVERLOADED', 'the relay does not take the frames'));
        },
      });
    } finally {
      this.#running.delete(id);
    }
  }

  /** The call may just have ended, so an unknown `id` is no fault. */
  cancel(id: number): void {
    this.#running.get(id)?.abort(new ServiceError('CANCELLED', 'the relay stopped the answer'));
  }

  cancelAll(reason: AirlockError): void {
    for (const stop of this.#running.values()) stop.abort(reason);
  }

  close(): void {
    this.#open = false;
    this.cancelAll(new ServiceError('LINK_CLOSED', 'the link ended'));
  }
}
