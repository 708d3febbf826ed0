// Checks what one enclave signs, logs it, and tells the enclave once it is durable.
import type { ToEnclave } from '../../link/messages.js';
import { equal } from '../../protocol/bytes.js';
import { ServiceError, toAirlockError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import { verifyTally } from '../../protocol/tally.js';
import type { TrustedEnclave } from '../../verifier/enclave.js';
import { verifyEnclaveReceipt } from '../../verifier/enclave-receipt.js';
import type { Ledger, LoggedReceipt } from '../log/ledger.js';

interface Link {
  send(message: ToEnclave): void;
  close(reason: Error): void;
}

/** An acknowledgement covers all before it, so it waits for more, and stays out of the next request's way. */
const ACK_DELAY_MS = 10;
/** But not for many: until the enclave hears of a receipt, it has room for one request fewer. */
const MAX_OWED = 64;

export class Recorder {
  readonly #ledger: Ledger;
  readonly #link: Link;
  /** The last durable receipt, and how many the enclave has yet to hear of. */
  #durable = 0n;
  #owed = 0;
  #unflushed = 0;
  #lastWrite: Promise<unknown> = Promise.resolve();

  constructor(ledger: Ledger, link: Link) {
    this.#ledger = ledger;
    this.#link = link;
  }

  get unflushed(): number {
    return this.#unflushed;
  }

  /** Throws at once if the receipt is not this enclave's. Gives undefined for one that is logged already. */
  receipt(
    bytes: Uint8Array,
    enclave: TrustedEnclave,
    decided?: JsonObject,
  ): Promise<LoggedReceipt | undefined> {
    const claims = verifyEnclaveReceipt(bytes, enclave);
    const written = this.#ledger.recordReceipt(
      bytes,
      claims,
      enclave.identity.signing_key,
      decided,
    );
    return this.#track(written, () => this.#owe(claims.sequence_number));
  }

  /** Resolves once all that the tally counts is durable. An auditor's tally is not logged itself. */
  tally(bytes: Uint8Array, { identity }: TrustedEnclave): Promise<unknown> {
    const tally = verifyTally(bytes);
    if (!equal(tally.signing_key, identity.signing_key))
      throw new ServiceError('LINK_PROTOCOL', "the enclave sent another enclave's tally");
    if (tally.challenge) return this.#lastWrite;
    const written = this.#ledger.recordTally(bytes, tally);
    return this.#track(written, () => {
      this.acknowledge();
      if (tally.final) this.#link.send({ type: 'farewell' });
    });
  }

  /** Tells the enclave now of all that is durable. */
  acknowledge(): void {
    if (this.#owed > 0) this.#link.send({ type: 'ack', sequence: this.#durable });
    this.#owed = 0;
  }

  /** Any failure ends the link. The enclave still holds its receipts, and sends them on the next one. */
  #track<T>(written: Promise<T>, confirm: () => void): Promise<T> {
    this.#unflushed += 1;
    this.#lastWrite = written;
    written.then(
      () => {
        this.#unflushed -= 1;
        confirm();
      },
      (error: unknown) => {
        this.#unflushed -= 1;
        this.#link.close(toAirlockError(error));
      },
    );
    return written;
  }

  /** Writes settle in order. */
  #owe(sequence: bigint): void {
    this.#durable = sequence;
    if (this.#owed === 0) setTimeout(() => this.acknowledge(), ACK_DELAY_MS).unref();
    if (++this.#owed === MAX_OWED) this.acknowledge();
  }
}
