// The relay's end of one connection to an enclave.

import type { Socket } from 'node:net';
import { Channel, type ChannelOptions } from '../../link/channel.js';
import { FRAME_OVERHEAD_BYTES } from '../../link/frames.js';
import {
  type Content,
  LINK_VERSION,
  type Message,
  ORDERS,
  refusalError,
  type ToEnclave,
  type ToRelay,
  toRelaySchema,
} from '../../link/messages.js';
import type { Attestation } from '../../protocol/attestation.js';
import { EMPTY } from '../../protocol/bytes.js';
import type { Random } from '../../protocol/crypto/index.js';
import { InputError, isRejection, ServiceError } from '../../protocol/errors.js';
import { READY_PATH } from '../../protocol/http.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Limits } from '../limits.js';
import type { LoggedReceipt } from '../log/ledger.js';
import { type AdmissionOptions, type Admitted, admit, checkWelcome } from './admission.js';
import { Calls } from './calls.js';
import { Generation, type Stream } from './generation.js';
import { Recorder } from './recorder.js';

const ADMISSION_TIMEOUT_MS = 60_000;
const READY_TIMEOUT_MS = 3000;

export interface SessionOptions extends AdmissionOptions, Pick<ChannelOptions, 'heartbeatMs'> {
  limits: Pick<Limits, 'maxQueue' | 'inferenceTimeoutMs'>;
  random: Random;
  /**
   * Has each link begin with new standing evidence. A client of the first release keeps the inclusion
   * receipt of evidence that it knows, and refuses it beside receipts under another log key.
   */
  renewEvidence?: boolean | undefined;
}

export interface Answer extends Omit<Content<'answer'>, 'receipt'> {
  /** Absent when the answer is an error. */
  proof: (LoggedReceipt & { attestationHash: Uint8Array }) | undefined;
}

type Reply = { type: 'answer'; answer: Answer } | Message<'attested' | 'counted'>;

interface Note {
  /** The policy's decision, to be logged with the receipt. */
  decided: JsonObject;
  generation?: Generation;
}

export class EnclaveSession {
  readonly #channel: Channel<ToRelay, ToEnclave>;
  readonly #options: SessionOptions;
  readonly #calls: Calls<Reply, Note>;
  readonly #recorder: Recorder;
  #admitted: Admitted | undefined;
  #stopping = false;
  #withdrawn = false;
  #renewing = false;
  #probe: Promise<boolean> | undefined;
  #maxBodyBytes = 0;

  constructor(socket: Socket, options: SessionOptions) {
    this.#channel = new Channel(socket, toRelaySchema, { heartbeatMs: options.heartbeatMs });
    this.#options = options;
    this.#calls = new Calls(options.limits.inferenceTimeoutMs);
    this.#recorder = new Recorder(options.ledger, this.#channel);
  }

  /** Undefined until the enclave is admitted, and after the link ends. */
  get admitted(): Admitted | undefined {
    return this.#renewing ? undefined : this.#admitted;
  }

  /** Whether the enclave has said that it takes no more requests. */
  get stopping(): boolean {
    return this.#stopping;
  }

  /** Whether it may be given new requests. */
  get inService(): boolean {
    return this.admitted !== undefined && !this.#stopping && !this.#withdrawn;
  }

  /** Gives it no new requests. Those in hand run to their end. */
  withdraw(): void {
    this.#withdrawn = true;
  }

  /** Gives false if the enclave is of the first release, which knows no orders. */
  order(name: keyof typeof ORDERS): Promise<boolean> {
    return this.describe({ path: ORDERS[name], body: EMPTY }).then(
      ({ status }) => status === 200,
      (error: unknown) => (error instanceof InputError ? false : Promise.reject(error)),
    );
  }

  /** The calls that wait for the enclave or for the log, so that a slow disk too pushes back. */
  get load(): number {
    return this.#calls.size + this.#recorder.unflushed;
  }

  get full(): boolean {
    return this.load >= this.#options.limits.maxQueue || this.#channel.congested;
  }

  /** Whether the enclave is still at a call that has timed out. */
  get stalled(): boolean {
    return this.#calls.overdue > 0;
  }

  /** Admits the enclave and serves the link. Always ends by throwing the reason. */
  async run(onEvidence: (admitted: Admitted) => void): Promise<never> {
    const challenge = this.#options.random(32);
    this.#channel.send({ type: 'hello', id: 0, version: LINK_VERSION, challenge });
    const deadline = setTimeout(
      () => this.close(new ServiceError('TIMEOUT', 'the enclave sent no evidence in time')),
      ADMISSION_TIMEOUT_MS,
    );
    let greeted: Attestation | undefined;
    try {
      for await (const message of this.#channel.messages()) {
        if (greeted === undefined) greeted = await this.#greet(message, challenge);
        else if (message.type === 'stopping') this.#stopping = true;
        else if (message.type !== 'evidence') this.#dispatch(message);
        else {
          const first = this.#admitted === undefined;
          this.#admitted = await admit({ ...greeted, evidence: message.evidence }, this.#options);
          clearTimeout(deadline);
          if (first && this.#options.renewEvidence) void this.#renew(onEvidence);
          else if (!this.#renewing) onEvidence(this.#admitted);
        }
      }
      throw new ServiceError('LINK_CLOSED', 'the enclave closed the link');
    } finally {
      clearTimeout(deadline);
      this.#admitted = undefined;
      this.#calls.failAll(linkEnded());
    }
  }

  /** Resolves only once the answer's receipt is durable, with the policy's decision beside it. */
  infer(request: Content<'request'>, decided: JsonObject): Promise<Answer> {
    return this.#infer(request, { decided });
  }

  /** `whenUnwanted` is given what stops the generation. */
  generate(
    request: Content<'request'>,
    decided: JsonObject,
    whenUnwanted: (stop: () => void) => void,
  ): Promise<Answer | Stream<Answer>> {
    const generation = new Generation((id) => this.#channel.send({ type: 'cancel', id }));
    whenUnwanted(() => generation.stop());
    return generation.follow(this.#infer(request, { decided, generation }));
  }

  stopGenerations(): void {
    for (const note of this.#calls.notes()) note?.generation?.stop();
  }

  /** The new evidence comes before the answer. An enclave that gives none serves with what it has. */
  async #renew(onEvidence: (admitted: Admitted) => void): Promise<void> {
    this.#renewing = true;
    await this.order('renew').catch(() => {});
    this.#renewing = false;
    if (this.#admitted) onEvidence(this.#admitted);
  }

  async #infer(request: Content<'request'>, note: Note): Promise<Answer> {
    const answer = await this.describe(request, note);
    if (answer.proof !== undefined || answer.status >= 400) return answer;
    const error = new ServiceError('LINK_PROTOCOL', 'an answer came without its receipt');
    this.close(error);
    throw error;
  }

  /** For a model's metadata, which is no inference and so has no receipt. */
  async describe(request: Content<'request'>, note?: Note): Promise<Answer> {
    if (request.body.length > this.#maxBodyBytes)
      throw new InputError('TOO_LARGE', `the enclave takes ${this.#maxBodyBytes} bytes at most`);
    const reply = await this.#call((id) => ({ type: 'request', id, ...request }), note);
    if (reply.type !== 'answer') throw unexpected(reply);
    return reply.answer;
  }

  /** Asks the enclave whether a request could start now. Callers share the question that is open. */
  ready(): Promise<boolean> {
    if (this.full) return Promise.resolve(!this.stalled);
    this.#probe ??= new Promise((resolve) => {
      const timer = setTimeout(resolve, READY_TIMEOUT_MS, false);
      this.describe({ path: READY_PATH, body: EMPTY })
        // An enclave of the first release does not know the question, but has answered.
        .then(
          () => true,
          (error: unknown) => error instanceof InputError,
        )
        .then((ready) => {
          clearTimeout(timer);
          this.#probe = undefined;
          resolve(ready);
        });
    });
    return this.#probe;
  }

  /** Fresh evidence for a client. The client appraises it; the relay only carries it. */
  async challenge(challenge: Uint8Array): Promise<Uint8Array> {
    const reply = await this.#call((id) => ({ type: 'challenge', id, challenge }));
    if (reply.type !== 'attested') throw unexpected(reply);
    return reply.evidence;
  }

  /** A fresh tally, once all that it counts is durable. One with no challenge is logged too. */
  async count(challenge?: Uint8Array): Promise<Uint8Array> {
    // A count is the last thing asked on a link, and what is sent after its answer may never leave.
    this.#recorder.acknowledge();
    const reply = await this.#call((id) => ({ type: 'count', id, challenge }));
    if (reply.type !== 'counted') throw unexpected(reply);
    return reply.tally;
  }

  close(reason?: Error): void {
    this.#channel.close(reason);
  }

  async #call(message: (id: number) => ToEnclave, note?: Note): Promise<Reply> {
    if (this.#admitted === undefined) throw linkEnded();
    if (this.full) throw new ServiceError('OVERLOADED', 'too many requests wait for the enclave');
    return this.#calls
      .start((id) => this.#channel.send(message(id)), note)
      .catch((error: unknown) => {
        // The log refuses the receipts that follow a failed commit. That ends the link, which mends it.
        throw isRejection(error) ? linkEnded() : error;
      });
  }

  #greet(message: ToRelay, challenge: Uint8Array): Promise<Attestation> {
    if (message.type === 'refusal') throw refusalError(message);
    if (message.type !== 'welcome') throw unexpected(message);
    this.#maxBodyBytes = message.maxFrameBytes - FRAME_OVERHEAD_BYTES;
    return checkWelcome(message, challenge, this.#options);
  }

  #dispatch(message: Exclude<ToRelay, { type: 'evidence' | 'stopping' }>): void {
    const admitted = this.#admitted;
    if (admitted === undefined || message.type === 'welcome') throw unexpected(message);
    if (message.type === 'receipt') this.#recorder.receipt(message.receipt, admitted);
    else if (message.type === 'tally') this.#recorder.tally(message.tally, admitted);
    else if (message.type === 'started' || message.type === 'frame') {
      const generation = this.#calls.progress(message.id)?.generation;
      if (generation === undefined) throw unexpected(message);
      generation.receive(message);
    } else this.#calls.settle(message.id, (note) => this.#reply(message, admitted, note?.decided));
  }

  #reply(
    message: Message<'answer' | 'attested' | 'counted' | 'refusal'>,
    admitted: Admitted,
    decided: JsonObject | undefined,
  ): Reply | Promise<Reply> {
    if (message.type === 'refusal') return Promise.reject(refusalError(message));
    if (message.type === 'attested') return message;
    if (message.type === 'counted')
      return this.#recorder.tally(message.tally, admitted).then(() => message);

    const { status, body, responseNonce, receipt } = message;
    const answer = { status, body, responseNonce };
    if (receipt === undefined) return { type: 'answer', answer: { ...answer, proof: undefined } };
    return this.#recorder.receipt(receipt, admitted, decided).then((logged) => {
      if (logged === undefined)
        throw new ServiceError('LINK_PROTOCOL', 'an answer came with an old receipt');
      const proof = { attestationHash: admitted.entryHash, ...logged };
      return { type: 'answer', answer: { proof, ...answer } };
    });
  }
}

function linkEnded(): ServiceError {
  return new ServiceError('ENCLAVE_UNAVAILABLE', 'the link to the enclave ended');
}

function unexpected({ type }: { type: string }): ServiceError {
  return new ServiceError('LINK_PROTOCOL', `the enclave sent "${type}" out of turn`);
}
