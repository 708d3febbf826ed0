// The relay's end of one connection to an enclave.
import type { Socket } from 'node:net';
import { Channel, type ChannelOptions } from '../../link/channel.js';
import {
  type Content,
  LINK_VERSION,
  type Message,
  type ToEnclave,
  type ToRelay,
  toRelaySchema,
} from '../../link/messages.js';
import type { Attestation } from '../../protocol/attestation.js';
import type { Random } from '../../protocol/crypto/index.js';
import {
  type AirlockError,
  InputError,
  ServiceError,
  toAirlockError,
  VerificationError,
} from '../../protocol/errors.js';
import type { Clock } from '../../protocol/time.js';
import {
  appraiseEnclave,
  type TrustedEnclave,
  verifyEnclaveReceipt,
} from '../../verifier/enclave.js';
import type { Trust } from '../../verifier/trust.js';
import type { Ledger, LoggedReceipt } from '../log/ledger.js';
import { Calls } from './calls.js';

const CALL_TIMEOUT_MS = 60_000;

export interface SessionOptions extends ChannelOptions {
  trust: Trust;
  ledger: Ledger;
  clock: Clock;
  random: Random;
}

/** Standing evidence that has been appraised and logged. */
export interface Admitted extends TrustedEnclave {
  entryHash: Uint8Array;
}

export interface Answer extends Omit<Content<'answer'>, 'receipt'> {
  /** Absent when the answer is an error. */
  proof: (LoggedReceipt & { attestationHash: Uint8Array }) | undefined;
}

type Reply = { type: 'answer'; answer: Answer } | Message<'attested'>;

export class EnclaveSession {
  readonly #channel: Channel<ToRelay, ToEnclave>;
  readonly #options: SessionOptions;
  readonly #calls = new Calls<Reply>(CALL_TIMEOUT_MS);
  #admitted: Admitted | undefined;

  constructor(socket: Socket, options: SessionOptions) {
    this.#channel = new Channel(socket, toRelaySchema, options);
    this.#options = options;
  }

  /** Undefined until the enclave is admitted, and after the link ends. */
  get admitted(): Admitted | undefined {
    return this.#admitted;
  }

  get idle(): boolean {
    return this.#calls.size === 0;
  }

  /** Admits the enclave and serves the link. Always ends by throwing the reason. */
  async run(onEvidence: (admitted: Admitted) => void): Promise<never> {
    const challenge = this.#options.random(32);
    this.#channel.send({ type: 'hello', id: 0, version: LINK_VERSION, challenge });
    const deadline = setTimeout(
      () => this.close(new ServiceError('TIMEOUT', 'the enclave sent no evidence in time')),
      CALL_TIMEOUT_MS,
    );
    let greeted: Attestation | undefined;
    try {
      for await (const message of this.#channel.messages()) {
        if (greeted === undefined) greeted = await this.#checkWelcome(message, challenge);
        else if (message.type !== 'evidence') this.#dispatch(message);
        else {
          this.#admitted = await this.#admit({ ...greeted, evidence: message.evidence });
          clearTimeout(deadline);
          onEvidence(this.#admitted);
        }
      }
      throw new ServiceError('LINK_CLOSED', 'the enclave closed the link');
    } finally {
      clearTimeout(deadline);
      this.#admitted = undefined;
      this.#calls.failAll(new ServiceError('ENCLAVE_UNAVAILABLE', 'the link to the enclave ended'));
    }
  }

  /** Resolves only once the answer's receipt is durable. */
  async infer(request: Content<'request'>): Promise<Answer> {
    const answer = await this.describe(request);
    if (answer.proof !== undefined || answer.status >= 400) return answer;
    const error = new ServiceError('LINK_PROTOCOL', 'an answer came without its receipt');
    this.close(error);
    throw error;
  }

  /** For a model's metadata, which is no inference and so has no receipt. */
  async describe(request: Content<'request'>): Promise<Answer> {
    const reply = await this.#call((id) => ({ type: 'request', id, ...request }));
    if (reply.type !== 'answer') throw unexpected(reply);
    return reply.answer;
  }

  /** Fresh evidence for a client. The client appraises it; the relay only carries it. */
  async challenge(challenge: Uint8Array): Promise<Uint8Array> {
    const reply = await this.#call((id) => ({ type: 'challenge', id, challenge }));
    if (reply.type !== 'attested') throw unexpected(reply);
    return reply.evidence;
  }

  close(reason?: Error): void {
    this.#channel.close(reason);
  }

  async #call(message: (id: number) => ToEnclave): Promise<Reply> {
    if (this.#admitted === undefined)
      throw new ServiceError('ENCLAVE_UNAVAILABLE', 'the link to the enclave ended');
    if (this.#channel.congested)
      throw new ServiceError('OVERLOADED', 'the link to the enclave is full');
    return this.#calls.start((id) => this.#channel.send(message(id)));
  }

  async #checkWelcome(message: ToRelay, challenge: Uint8Array): Promise<Attestation> {
    if (message.type === 'refusal') throw refusalError(message);
    if (message.type !== 'welcome') throw unexpected(message);
    const { trust, ledger, clock } = this.#options;
    const { platform, identity, evidence, acknowledged } = message;
    const enclave = await appraiseEnclave({ platform, identity, evidence }, trust, {
      value: challenge,
      now: clock(),
    });
    const logged = await ledger.lastSequence(enclave.identity.signing_key);
    if (logged < acknowledged) {
      const lost = `the enclave has handed over ${acknowledged} receipts, and this log holds ${logged} of them`;
      throw new VerificationError(
        'SEQUENCE_GAP',
        `${lost}; use the log that has them, or restart the enclave`,
      );
    }
    return enclave.attestation;
  }

  async #admit(attestation: Attestation): Promise<Admitted> {
    const enclave = await appraiseEnclave(attestation, this.#options.trust);
    return { ...enclave, entryHash: await this.#options.ledger.recordAttestation(attestation) };
  }

  #dispatch(message: Exclude<ToRelay, { type: 'evidence' }>): void {
    const admitted = this.#admitted;
    if (admitted === undefined || message.type === 'welcome') throw unexpected(message);
    if (message.type === 'receipt') this.#log(message.receipt, admitted);
    else if (message.type === 'answer')
      this.#calls.settle(message.id, () => this.#release(message, admitted));
    else if (message.type === 'attested') this.#calls.settle(message.id, () => message);
    else this.#calls.settle(message.id, () => Promise.reject(refusalError(message)));
  }

  #release(
    { status, body, responseNonce, receipt }: Message<'answer'>,
    admitted: Admitted,
  ): Reply | Promise<Reply> {
    const answer = { status, body, responseNonce };
    if (receipt === undefined) return { type: 'answer', answer: { ...answer, proof: undefined } };
    return this.#log(receipt, admitted).then((logged) => {
      if (logged === undefined)
        throw new ServiceError('LINK_PROTOCOL', 'an answer came with an old receipt');
      return {
        type: 'answer',
        answer: { ...answer, proof: { ...logged, attestationHash: admitted.entryHash } },
      };
    });
  }

  /** Any failure ends the link. The enclave still holds the receipt, and sends it on the next one. */
  #log(receipt: Uint8Array, admitted: Admitted): Promise<LoggedReceipt | undefined> {
    const claims = verifyEnclaveReceipt(receipt, admitted);
    const logged = this.#options.ledger.recordReceipt(
      receipt,
      claims,
      admitted.identity.signing_key,
    );
    logged.then(
      () => this.#channel.send({ type: 'ack', sequence: claims.sequence_number }),
      (error: unknown) => this.close(toAirlockError(error)),
    );
    return logged;
  }
}

function unexpected({ type }: { type: string }): ServiceError {
  return new ServiceError('LINK_PROTOCOL', `the enclave sent "${type}" out of turn`);
}

function refusalError({ code, message }: Message<'refusal'>): AirlockError {
  return code === 'BAD_REQUEST' || code === 'PLAINTEXT_REFUSED' || code === 'KEY_CONFIG_MISMATCH'
    ? new InputError(code, message)
    : new ServiceError(code, message);
}
