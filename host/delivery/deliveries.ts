// Hands the relay's model to each enclave that awaits one, and keeps those that then wait for its key.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '../../link/address.js';
import { connect } from '../../link/sockets.js';
import type { Attestation } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import type { Random } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import { decodeIdentity, enclaveId } from '../../protocol/identity.js';
import type { KeyMessage } from '../../protocol/model-key.js';
import type { AddCollateral } from '../collateral/source.js';
import { Courier, type ModelSource } from './courier.js';

const KMS_RETRY_MS = { first: 1000, longest: 60_000 };

/** Gives KMS's `CiphertextForRecipient` for an enclave's attestation document. */
export type AskKms = (document: Uint8Array, signal: AbortSignal) => Promise<Uint8Array>;

export interface DeliveryOptions {
  /** For the enclaves that await one. */
  model?: ModelSource | undefined;
  /** Without it, a sealed model waits for its owner. */
  kms?: AskKms | undefined;
}

interface Context extends DeliveryOptions {
  addCollateral: AddCollateral;
  events: EventSink;
  random: Random;
}

export class Deliveries {
  #context: Context;
  /** By their ids. */
  readonly #locked = new Map<string, { courier: Courier; loaded(): void }>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** For the enclaves that ask from now on. */
  replace({ model, kms }: DeliveryOptions): void {
    this.#context = { ...this.#context, model, kms };
  }

  /** Whether the relay has a model to give. */
  get offered(): boolean {
    return this.#context.model !== undefined;
  }

  /** Resolves once the enclave runs the model. `onLocked` is called if that has to wait for a key. */
  async deliver(
    address: Address,
    { signal, onLocked }: { signal: AbortSignal; onLocked(): void },
  ): Promise<void> {
    const { events, model } = this.#context;
    if (model === undefined) throw new InputError('USAGE', 'the relay has no model to give');
    const courier = new Courier(await connect(address));
    const fields = { enclave: formatAddress(address), modelHash: toHex(model.offer.hash) };
    const close = (): void => courier.close();
    signal.addEventListener('abort', close);
    try {
      signal.throwIfAborted();
      await courier.send(model);
      if (model.offer.sealed)
        await this.#untilUnlocked(courier, () => {
          events('enclave_locked', fields);
          onLocked();
        });
      else await courier.call({ type: 'load' }, 'loaded');
      events('model_delivered', fields);
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  /** Fresh evidence from each locked enclave that gives it. Throws only if none of them does. */
  async attest(challenge: Uint8Array): Promise<Attestation[]> {
    const outcomes = await Promise.allSettled(
      [...this.#locked.values()].map(async ({ courier }) => {
        const reply = await courier.call({ type: 'challenge', challenge }, 'locked');
        const { platform, identity, evidence } = reply;
        return this.#context.addCollateral({ platform, identity, evidence });
      }),
    );
    const given = outcomes.flatMap((one) => (one.status === 'fulfilled' ? one.value : []));
    if (given.length === 0 && outcomes[0]?.status === 'rejected') throw outcomes[0].reason;
    return given;
  }

  /** Gives the enclave's confirmation. */
  async unlock(id: string, message: KeyMessage): Promise<Uint8Array | undefined> {
    const locked = this.#locked.get(id);
    if (locked === undefined)
      throw new InputError('NOT_FOUND', 'that enclave does not wait for a key here; attest again');
    const { confirmation } = await locked.courier.call({ type: 'key', ...message }, 'loaded');
    locked.loaded();
    return confirmation;
  }

  async #untilUnlocked(courier: Courier, onLocked: () => void): Promise<void> {
    const challenge = this.#context.random(32);
    const { identity } = await courier.call({ type: 'challenge', challenge }, 'locked');
    const id = enclaveId(decodeIdentity(identity).signing_key);
    const over = new AbortController();
    try {
      await new Promise<void>((loaded, reject) => {
        this.#locked.set(id, { courier, loaded });
        courier.ended.catch(reject);
        onLocked();
        if (this.#context.kms)
          this.#fromKms(courier, this.#context.kms, over.signal).then(loaded, reject);
      });
    } finally {
      this.#locked.delete(id);
      over.abort();
    }
  }

  /** The owner can still send the key meanwhile. */
  async #fromKms(courier: Courier, ask: AskKms, signal: AbortSignal): Promise<void> {
    for (let delay = KMS_RETRY_MS.first; ; delay = Math.min(2 * delay, KMS_RETRY_MS.longest)) {
      try {
        const { document } = await courier.call({ type: 'recipient' }, 'document');
        await courier.call({ type: 'envelope', envelope: await ask(document, signal) }, 'loaded');
        return;
      } catch (error) {
        signal.throwIfAborted();
        this.#context.events('kms_failed', errorFields(error));
      }
      await sleep(delay, undefined, { signal });
    }
  }
}
