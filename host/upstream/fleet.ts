// All of a relay's enclaves, and the choice of one for each request.
import { type Address, formatAddress } from '../../link/address.js';
import { waitUntil } from '../../link/wait.js';
import { AirlockError, InputError, ServiceError } from '../../protocol/errors.js';
import { hasRoom, spareOf } from '../room.js';
import {
  type Connected,
  type ConnectionOptions,
  connectEnclave,
  type EnclaveConnection,
} from './connection.js';
import type { EnclaveSession } from './session.js';

/** What a request asks for. Anything left out is open. */
export interface Wanted {
  model?: string | undefined;
  version?: string | undefined;
  /** SHA-256 of an enclave's signing key, in lowercase hex. It overrides the model. */
  enclave?: string | undefined;
  /** How many other requests its source has in hand. With few, it gets past a full queue. */
  inHand?: number | undefined;
}

export class Fleet {
  #connections: readonly EnclaveConnection[] = [];
  /** No longer listed, and kept until their requests are done. */
  readonly #leaving = new Set<EnclaveConnection>();
  readonly #options: ConnectionOptions;
  readonly #isRevoked: (id: string) => boolean;
  readonly #maxQueue: number;
  #turn = 0;
  #draining = false;

  constructor(addresses: readonly Address[], options: ConnectionOptions) {
    const { maxQueue } = options.limits;
    // A session takes the spare too. Who may use it is decided here.
    const limits = { ...options.limits, maxQueue: maxQueue + spareOf(maxQueue) };
    this.#maxQueue = maxQueue;
    this.#options = { ...options, limits };
    this.#isRevoked = options.directory.isRevoked;
    this.dial(addresses);
  }

  /** Keeps the links to those of `addresses` that it has, and lets the others finish and go. */
  dial(addresses: readonly Address[]): void {
    if (this.#draining) return;
    const before = this.#connections;
    this.#connections = addresses.map(
      (address) =>
        before.find((one) => one.address === formatAddress(address)) ??
        connectEnclave(address, this.#options),
    );
    for (const one of before) if (!this.#connections.includes(one)) void this.#release(one);
  }

  /** Rejects if the first attempt at any enclave fails. The relay keeps trying either way. */
  async firstAttempt(): Promise<void> {
    await Promise.all(this.#connections.map(({ firstAttempt }) => firstAttempt));
  }

  /** The admitted enclaves, in the order of their addresses. */
  connected(): Connected[] {
    const all =
      this.#leaving.size === 0 ? this.#connections : [...this.#connections, ...this.#leaving];
    return all.map((connection) => connection.current()).filter((one) => one !== undefined);
  }

  /** Each address, with the enclave that is admitted there. */
  listed(): { address: string; admitted: Connected | undefined }[] {
    return this.#connections.map(({ address, current }) => ({ address, admitted: current() }));
  }

  /** Those that take requests for `wanted`. Throws the reason if there is none. */
  serving(wanted: Wanted = {}): [Connected, ...Connected[]] {
    if (this.#draining) throw new ServiceError('ENCLAVE_UNAVAILABLE', 'the relay is shutting down');
    const { enclave } = wanted;
    const found = this.connected().filter(
      (one) => one.session.inService && (enclave ? one.id === enclave : serves(one, wanted)),
    );
    if (found.length === 0) throw this.#absence(wanted);
    return found as [Connected, ...Connected[]];
  }

  /** Those that say, when asked now, that a request for `wanted` could start. Throws if there is none. */
  async ready(wanted: Wanted = {}): Promise<[Connected, ...Connected[]]> {
    const serving = this.serving(wanted);
    const answers = await Promise.all(
      serving.map(({ session }) =>
        session.load >= this.#maxQueue ? !session.stalled : session.ready(),
      ),
    );
    const [first, ...rest] = serving.filter((_, at) => answers[at]);
    if (first !== undefined) return [first, ...rest];
    throw new ServiceError(
      'ENCLAVE_UNAVAILABLE',
      'no enclave can start a request now: each is held by long ones, or does not answer',
    );
  }

  /** The least busy first, then a stalled one, and a revoked one last. Equals take turns. */
  ranked(wanted: Wanted): [Connected, ...Connected[]] {
    const all = this.serving(wanted);
    if (all.length === 1) return all;
    all.push(...all.splice(0, this.#turn++ % all.length));
    const rank = ({ id, session }: Connected) =>
      2 * Number(this.#isRevoked(id)) + Number(session.stalled);
    return all.sort((a, b) => rank(a) - rank(b) || a.session.load - b.session.load);
  }

  isRevoked({ id }: Connected): boolean {
    return this.#isRevoked(id);
  }

  /** Refuses a request before its body is read. */
  requireRoom(wanted: Wanted): void {
    if (!this.serving(wanted).some(({ session }) => this.#takes(session, wanted)))
      throw queueFull();
  }

  /**
   * A stock EHBP client does not say whose key it used, so each enclave is tried in turn. One with
   * another key cannot read the request.
   */
  async send<T>(wanted: Wanted, call: (session: EnclaveSession) => Promise<T>): Promise<T> {
    let failure: unknown;
    for (const { session } of this.ranked(wanted)) {
      if (!this.#takes(session, wanted)) throw queueFull();
      try {
        return await call(session);
      } catch (error) {
        if (!(error instanceof AirlockError) || error.code !== 'KEY_CONFIG_MISMATCH') throw error;
        failure = error;
      }
    }
    throw failure;
  }

  /** Refuses new requests from now on. */
  drain(): void {
    this.#draining = true;
  }

  idle(): boolean {
    return this.connected().every(({ session }) => session.load === 0);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connections, ...this.#leaving].map(({ close }) => close()));
  }

  async #release(connection: EnclaveConnection): Promise<void> {
    const session = connection.current()?.session;
    if (session) {
      this.#leaving.add(connection);
      session.withdraw();
      await waitUntil(() => session.load === 0 || !session.admitted, Infinity);
      // A tally that fails leaves the enclave's tail open, which an audit reports.
      await session.count().catch(() => {});
    }
    await connection.close();
    this.#leaving.delete(connection);
  }

  #takes({ full, load }: EnclaveSession, { inHand = 0 }: Wanted): boolean {
    return !full && hasRoom(this.#maxQueue, load, inHand, 1);
  }

  #absence(wanted: Wanted): AirlockError {
    if (wanted.enclave)
      return new InputError('KEY_CONFIG_MISMATCH', 'that enclave is not served here; attest again');
    // An enclave that is away may well come back with the model.
    const expected = this.#connections.some(({ last }) => !last() || serves(last(), wanted));
    return expected
      ? new ServiceError('ENCLAVE_UNAVAILABLE', 'no admitted enclave is connected for this request')
      : new InputError('NOT_FOUND', 'no such model or version; GET /v1/models lists the models');
  }
}

function queueFull(): ServiceError {
  return new ServiceError('OVERLOADED', 'too many requests wait for the enclave');
}

function serves(one: Connected | undefined, { model, version }: Wanted): boolean {
  const identity = one?.enclave.identity;
  return (
    (model === undefined || model === identity?.model_id) &&
    (version === undefined || version === identity?.model_version)
  );
}
