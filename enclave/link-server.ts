// The enclave's end of the link. Every frame comes from the host, and is treated as hostile.
import type { Socket } from 'node:net';
import { Channel, type ChannelOptions } from '../link/channel.js';
import { MAX_FRAME_BYTES } from '../link/frames.js';
import {
  MAX_REASON_LENGTH,
  type Message,
  ORDERS,
  REFUSAL_CODES,
  type ToEnclave,
  type ToRelay,
  toEnclaveSchema,
} from '../link/messages.js';
import { EMPTY } from '../protocol/bytes.js';
import { ServiceError, toAirlockError } from '../protocol/errors.js';
import { type EventSink, errorFields } from '../protocol/events.js';
import { isGeneration } from '../protocol/http.js';
import type { Clock } from '../protocol/time.js';
import type { Deliver, Enclave } from './enclave.js';
import { Outlets } from './outlets.js';
import { rateLimit } from './rate-limit.js';
import type { IssuedReceipt } from './receipts.js';
import type { Standing } from './standing-evidence.js';

const HELLO_TIMEOUT_MS = 5000;
export const EVIDENCE_RATE = { perSecond: 10, burst: 50 };

type RelayChannel = Channel<ToEnclave, ToRelay>;

interface Relay {
  channel: RelayChannel;
  outlets: Outlets;
  evidence?: Standing;
}

export interface LinkServerOptions extends ChannelOptions {
  clock: Clock;
  events: EventSink;
}

/** Serves one relay at a time, so that one log holds all of this enclave's receipts. */
export class LinkServer {
  readonly #enclave: Enclave;
  readonly #options: LinkServerOptions;
  readonly #channels = new Set<RelayChannel>();
  // Two buckets, so that clients' challenges cannot keep the relay from reconnecting.
  readonly #takeHello: () => void;
  readonly #takeChallenge: () => void;
  #relay: Relay | undefined;
  #stopping = false;
  #farewell = false;
  #closed = false;

  constructor(enclave: Enclave, options: LinkServerOptions) {
    this.#enclave = enclave;
    this.#options = options;
    this.#takeHello = rateLimit(EVIDENCE_RATE, options.clock);
    this.#takeChallenge = rateLimit(EVIDENCE_RATE, options.clock);
  }

  /** Whether a relay is connected that has yet to log the final tally. */
  get awaitsFarewell(): boolean {
    return this.#relay !== undefined && !this.#farewell;
  }

  /** Runs until the connection ends, and never rejects. */
  async accept(socket: Socket): Promise<void> {
    const channel: RelayChannel = new Channel(socket, toEnclaveSchema, this.#options);
    this.#channels.add(channel);
    if (this.#closed) channel.close();
    let deadline = awaitHello(channel);
    try {
      for await (const message of channel.messages()) {
        if (this.#relay?.channel === channel) this.#dispatch(this.#relay, message);
        else {
          // The hardware may take longer over its evidence than a relay may over its hello.
          clearTimeout(deadline);
          await this.#greet(channel, message);
          if (this.#relay?.channel !== channel) deadline = awaitHello(channel);
        }
        // Backpressure: a host that does not read gets no more work done.
        await channel.drained();
      }
    } catch (error) {
      if (!this.#stopping) this.#options.events('link_ended', errorFields(error));
    } finally {
      clearTimeout(deadline);
      this.#channels.delete(channel);
      if (this.#relay?.channel === channel) {
        this.#relay.outlets.close();
        this.#relay = undefined;
      }
    }
  }

  /** Sends `evidence` unless it is the last that this relay was sent. */
  announce(evidence: Standing = this.#enclave.standing.current): void {
    if (this.#relay === undefined || this.#relay.evidence === evidence) return;
    this.#relay.evidence = evidence;
    this.#relay.channel.send({ type: 'evidence', evidence: evidence.bytes });
  }

  /** With no relay the tally is left out: the next one counts all that it would have. */
  sendTally(): void {
    this.#relay?.channel.send({ type: 'tally', tally: this.#tally() });
  }

  /** Has the relay send its requests elsewhere. */
  sendStopping(): void {
    this.#stopping = true;
    this.#relay?.channel.send({ type: 'stopping' });
  }

  /** Ends the generations in hand. Each stream still gets its receipt. */
  cutGenerations(): void {
    const reason = new ServiceError('ENCLAVE_UNAVAILABLE', 'the enclave is shutting down');
    this.#relay?.outlets.cancelAll(reason);
  }

  close(): void {
    this.#closed = true;
    for (const channel of this.#channels) channel.close();
  }

  async #greet(channel: RelayChannel, hello: ToEnclave): Promise<void> {
    if (hello.type !== 'hello')
      throw new ServiceError('LINK_PROTOCOL', `${hello.type} came before hello`);
    const { platform, encodedIdentity: identity, receipts } = this.#enclave;
    try {
      this.#requireNoRelay();
      this.#takeHello();
      const evidence = await this.#enclave.attest(hello.challenge, 'relay');
      this.#requireNoRelay();
      this.#relay = { channel, outlets: new Outlets(channel) };
      channel.send({
        type: 'welcome',
        id: hello.id,
        platform,
        identity,
        evidence,
        acknowledged: receipts.acknowledged,
        maxFrameBytes: this.#options.maxFrameBytes ?? MAX_FRAME_BYTES,
      });
      if (this.#stopping) this.sendStopping();
      for (const receipt of receipts.unacknowledged) this.#sendAlone(receipt);
      this.announce();
      if (this.#enclave.finished()) this.sendTally();
      this.#options.events('relay_connected', { resent: receipts.unacknowledged.length });
    } catch (error) {
      channel.send(refusal(hello.id, error));
    }
  }

  #requireNoRelay(): void {
    if (this.#relay !== undefined)
      throw new ServiceError('LINK_BUSY', 'another relay is connected to this enclave');
  }

  #dispatch(relay: Relay, message: ToEnclave): void {
    const { channel } = relay;
    if (message.type === 'hello') throw new ServiceError('LINK_PROTOCOL', 'hello came twice');
    if (message.type === 'ack') this.#enclave.receipts.acknowledge(message.sequence);
    else if (message.type === 'cancel') relay.outlets.cancel(message.id);
    else if (message.type === 'farewell') this.#farewell = this.#enclave.finished();
    else if (message.type === 'count')
      channel.send({ type: 'counted', id: message.id, tally: this.#tally(message.challenge) });
    else {
      const work =
        message.type === 'request' ? this.#serve(relay, message) : this.#attest(channel, message);
      work.catch((error: unknown) => channel.send(refusal(message.id, error)));
    }
  }

  #tally(challenge?: Uint8Array): Uint8Array {
    return this.#enclave.receipts.tally({ final: this.#enclave.finished(), challenge });
  }

  async #attest(channel: RelayChannel, { id, challenge }: Message<'challenge'>): Promise<void> {
    this.#takeChallenge();
    const evidence = await this.#enclave.attest(challenge, 'client');
    channel.send({ type: 'attested', id, evidence });
  }

  #serve({ channel, outlets }: Relay, request: Message<'request'>): Promise<void> {
    const deliver: Deliver = (answer, receipt) => {
      if (this.#relay?.channel === channel) {
        if (receipt) this.announce(receipt.evidence);
        channel.send({ type: 'answer', id: request.id, ...answer, receipt: receipt?.bytes });
      } else if (receipt) {
        this.#sendAlone(receipt);
      }
    };
    if (request.path === ORDERS.retire || request.path === ORDERS.renew)
      return this.#obey(request.path).then(() => deliver({ status: 200, body: EMPTY }, undefined));
    return isGeneration(request.path)
      ? outlets.use(request.id, (outlet) => this.#enclave.serve(request, deliver, outlet))
      : this.#enclave.serve(request, deliver);
  }

  /** Neither order gives the host a new power: it can end the enclave, and challenge it. */
  async #obey(order: string): Promise<void> {
    if (order === ORDERS.retire) {
      this.#enclave.stop();
      return this.sendStopping();
    }
    this.#takeChallenge();
    await this.#enclave.standing.renew();
    this.announce();
  }

  #sendAlone(receipt: IssuedReceipt): void {
    this.announce(receipt.evidence);
    this.#relay?.channel.send({ type: 'receipt', receipt: receipt.bytes });
  }
}

export function awaitHello(channel: Pick<RelayChannel, 'close'>): NodeJS.Timeout {
  const reason = new ServiceError('TIMEOUT', 'no hello was accepted');
  return setTimeout(() => channel.close(reason), HELLO_TIMEOUT_MS);
}

/** Only errors that are known to say nothing about a request keep their message. */
export function refusal(id: number, caught: unknown): Message<'refusal'> {
  const error = toAirlockError(caught);
  const code = REFUSAL_CODES.find((known) => known === error.code) ?? 'INTERNAL';
  return {
    type: 'refusal',
    id,
    code,
    message: code === 'INTERNAL' ? 'the enclave failed' : error.message.slice(0, MAX_REASON_LENGTH),
  };
}
