import { WINDOW } from '../../link/messages.js';
import { ServiceError } from '../../protocol/errors.js';

interface Open<Reply> {
  resolve(reply: Reply | Promise<Reply>): void;
  timer: NodeJS.Timeout;
}

/** The calls that wait for a reply on the link. */
export class Calls<Reply> {
  readonly #open = new Map<number, Open<Reply>>();
  readonly #timeoutMs: number;
  #lastId = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  get size(): number {
    return this.#open.size;
  }

  /** A call that times out keeps its place until the reply comes, since the enclave is still busy with it. */
  start(send: (id: number) => void): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#open.size >= WINDOW)
        throw new ServiceError('OVERLOADED', 'too many requests are waiting for the enclave');
      const id = ++this.#lastId;
      send(id);
      const timer = setTimeout(
        () => reject(new ServiceError('TIMEOUT', 'the enclave did not answer in time')),
        this.#timeoutMs,
      );
      this.#open.set(id, {
        resolve: (reply) => Promise.resolve(reply).then(resolve, reject),
        timer,
      });
    });
  }

  /** `reply` runs only for a call that is open, and the call then goes the way of its promise. */
  settle(id: number, reply: () => Reply | Promise<Reply>): void {
    const call = this.#open.get(id);
    if (call === undefined)
      throw new ServiceError('LINK_PROTOCOL', `a reply to call ${id}, which is not open`);
    const value = reply();
    clearTimeout(call.timer);
    this.#open.delete(id);
    call.resolve(value);
  }

  failAll(error: Error): void {
    for (const id of [...this.#open.keys()]) this.settle(id, () => Promise.reject(error));
  }
}
