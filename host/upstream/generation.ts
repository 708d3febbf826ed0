// A call that generates text, as the relay follows it from its start to its answer.
import { Readable } from 'node:stream';
import type { Message } from '../../link/messages.js';
import { ServiceError } from '../../protocol/errors.js';

export interface Stream<Answer> {
  responseNonce: Uint8Array | undefined;
  /** All but the last. Its reader must keep up, since the enclave's clock does not wait. */
  frames: AsyncIterable<Uint8Array>;
  /** Holds the last frame. */
  answer: Promise<Answer>;
  /** Has the enclave end the stream, with a receipt for what it has sent. */
  stop(): void;
}

export class Generation {
  readonly #cancel: (id: number) => void;
  readonly #frames = new Readable({ objectMode: true, read() {} });
  #head: Message<'started'> | undefined;
  #stopped = false;
  #ended = false;
  #onStream: (head: Message<'started'>) => void = () => {};

  constructor(cancel: (id: number) => void) {
    this.#cancel = cancel;
  }

  /** Gives a stream as soon as it starts, and any other answer once it is whole. */
  follow<Answer>(answer: Promise<Answer>): Promise<Answer | Stream<Answer>> {
    return new Promise((resolve, reject) => {
      this.#onStream = ({ responseNonce }) =>
        resolve({ responseNonce, frames: this.#frames, answer, stop: () => this.stop() });
      answer
        .then(resolve, (error: unknown) => {
          // The call may only have timed out.
          this.stop();
          reject(error);
        })
        .finally(() => {
          this.#ended = true;
          this.#frames.push(null);
        });
    });
  }

  receive(message: Message<'started' | 'frame'>): void {
    if (message.type === 'frame') {
      if (!this.#head?.streamed) throw new ServiceError('LINK_PROTOCOL', 'a frame of no stream');
      if (!this.#ended) this.#frames.push(message.body);
    } else {
      if (this.#head) throw new ServiceError('LINK_PROTOCOL', 'a call started twice');
      this.#head = message;
      if (this.#stopped) this.#cancel(message.id);
      if (message.streamed) this.#onStream(message);
    }
  }

  stop(): void {
    if (this.#stopped || this.#ended) return;
    this.#stopped = true;
    if (this.#head) this.#cancel(this.#head.id);
  }
}
