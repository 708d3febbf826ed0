import { ServiceError } from '../../protocol/errors.js';

interface Open<Reply, Note> {
  note: Note | undefined;
  resolve(reply: Reply | Promise<Reply>): void;
  timer: NodeJS.Timeout;
  overdue: boolean;
}

/** The calls that wait for a reply on the link. A call's note comes back with its reply. */
export class Calls<Reply, Note = never> {
  readonly #open = new Map<number, Open<Reply, Note>>();
  readonly #timeoutMs: number;
  #lastId = 0;
  #overdue = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  get size(): number {
    return this.#open.size;
  }

  /** How many open calls have timed out. */
  get overdue(): number {
    return this.#overdue;
  }

  /** A call that times out keeps its place until the reply comes, since the enclave is still busy with it. */
  start(send: (id: number) => void, note?: Note): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      send(id);
      const call: Open<Reply, Note> = {
        note,
        resolve: (reply) => Promise.resolve(reply).then(resolve, reject),
        overdue: false,
        timer: setTimeout(() => {
          call.overdue = true;
          this.#overdue += 1;
          const message = `the enclave did not answer within ${this.#timeoutMs} ms`;
          reject(new ServiceError('TIMEOUT', message));
        }, this.#timeoutMs),
      };
      this.#open.set(id, call);
    });
  }

  /** `reply` runs only for a call that is open, and the call then goes the way of its promise. */
  settle(id: number, reply: (note: Note | undefined) => Reply | Promise<Reply>): void {
    const call = this.#find(id);
    const value = reply(call.note);
    clearTimeout(call.timer);
    this.#open.delete(id);
    if (call.overdue) this.#overdue -= 1;
    call.resolve(value);
  }

  /** For a part of a reply: the call stays open, and has its whole time again. */
  progress(id: number): Note | undefined {
    const call = this.#find(id);
    if (!call.overdue) call.timer.refresh();
    return call.note;
  }

  notes(): (Note | undefined)[] {
    return [...this.#open.values()].map(({ note }) => note);
  }

  failAll(error: Error): void {
    for (const id of [...this.#open.keys()]) this.settle(id, () => Promise.reject(error));
  }

  #find(id: number): Open<Reply, Note> {
    const call = this.#open.get(id);
    if (call !== undefined) return call;
    throw new ServiceError('LINK_PROTOCOL', `a reply to call ${id}, which is not open`);
  }
}
