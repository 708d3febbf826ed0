// The relay's end of one connection to an enclave that has no model yet.
import { createReadStream } from 'node:fs';
import type { Socket } from 'node:net';
import { Channel } from '../../link/channel.js';
import {
  DELIVERY_CHANNEL,
  type DeliveryCall,
  type DeliveryReply,
  deliveryReplySchema,
  type Offer,
  PIECE_BYTES,
  type Unnumbered,
} from '../../link/delivery.js';
import { refusalError } from '../../link/messages.js';
import { InputError, messageOf, ServiceError, toAirlockError } from '../../protocol/errors.js';

const MAX_WAITING = 16;

/** A model on the relay's disk. It is read in pieces as it is sent. */
export interface ModelSource {
  offer: Offer;
  /** One for each file of the offer. */
  paths: readonly string[];
}

type Reply<Type> = Extract<DeliveryReply, { type: Type }>;

export class Courier {
  /** Rejects with the reason when the connection ends. */
  readonly ended: Promise<never>;
  readonly #channel: Channel<DeliveryReply, DeliveryCall>;
  readonly #waiting: { resolve(reply: DeliveryReply): void; reject(error: unknown): void }[] = [];
  #failure: Error | undefined;
  #lastId = 0;

  constructor(socket: Socket) {
    this.#channel = new Channel(socket, deliveryReplySchema, DELIVERY_CHANNEL);
    this.ended = this.#read().catch((caught: unknown) => {
      this.#failure = toAirlockError(caught);
      for (const { reject } of this.#waiting.splice(0)) reject(this.#failure);
      throw this.#failure;
    });
    this.ended.catch(() => {});
  }

  async call<Type extends DeliveryReply['type']>(
    call: Unnumbered<DeliveryCall>,
    expected: Type,
  ): Promise<Reply<Type>> {
    if (this.#failure) throw this.#failure;
    if (this.#waiting.length >= MAX_WAITING)
      throw new ServiceError('OVERLOADED', 'too many requests wait for the enclave');
    this.#channel.send({ ...call, id: ++this.#lastId });
    const reply = await new Promise<DeliveryReply>((resolve, reject) => {
      this.#waiting.push({ resolve, reject });
    });
    if (reply.type === 'refusal') {
      const error = refusalError(reply);
      // The enclave opened the model and failed to start it. The files are spent; a new link brings them again.
      if (reply.code === 'MODEL_INVALID') this.#channel.close(error);
      throw error;
    }
    if (reply.type === expected) return reply as Reply<Type>;
    throw new ServiceError('LINK_PROTOCOL', `the enclave sent "${reply.type}" out of turn`);
  }

  async send({ offer, paths }: ModelSource): Promise<void> {
    await this.call({ type: 'offer', ...offer }, 'taken');
    for (const path of paths)
      for await (const body of piecesOf(path)) await this.call({ type: 'piece', body }, 'taken');
  }

  close(): void {
    this.#channel.close();
  }

  async #read(): Promise<never> {
    for await (const reply of this.#channel.messages()) this.#waiting.shift()?.resolve(reply);
    throw new ServiceError('LINK_CLOSED', 'the enclave closed the link');
  }
}

async function* piecesOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path, { highWaterMark: PIECE_BYTES });
  } catch (cause) {
    throw new InputError('FILE_UNREADABLE', `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}
