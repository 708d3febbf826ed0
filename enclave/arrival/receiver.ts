// An enclave's end of the link until it has a model. Every frame comes from the host.
import type { Socket } from 'node:net';
import { Channel } from '../../link/channel.js';
import {
  DELIVERY_CHANNEL,
  type DeliveryCall,
  type DeliveryReply,
  deliveryCallSchema,
  type Offer,
  type Unnumbered,
} from '../../link/delivery.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import type { EnclaveSettings } from '../enclave.js';
import { awaitHello, EVIDENCE_RATE, refusal } from '../link-server.js';
import type { ModelFiles } from '../model/files.js';
import type { ModelRegister } from '../platform/platform.js';
import { rateLimit } from '../rate-limit.js';
import { createLock, type Lock } from './lock.js';
import { checkOffer, modelOf, Parcel, refused } from './parcel.js';

/** Whatever went wrong, since the difference could tell the host something of the key or the model. */
const NOT_OPENED =
  'the model was not opened: the key is not its own or was meant for another enclave, or the sealed files were changed';
const NOT_LOADED = 'the model does not load here; its owner can see why with `airlock model check`';

export interface ReceiverOptions extends EnclaveSettings {
  register: ModelRegister;
  events: EventSink;
  /** Starts the enclave on a model that has the hash which the hardware records. */
  start(model: ModelFiles, sealed: boolean): Promise<void>;
}

type Reply = Unnumbered<DeliveryReply>;

/** What one connection has brought. */
interface Delivery {
  channel: object;
  parcel?: Parcel;
  lock?: Lock;
}

export class Receiver {
  readonly #options: ReceiverOptions;
  readonly #channels = new Set<Channel<DeliveryCall, DeliveryReply>>();
  readonly #takeEvidence: () => void;
  /** One for the life of the enclave. Nothing is tried again if the hardware has failed to record it. */
  #bound: { hash: Uint8Array; recorded: Promise<void> } | undefined;
  #delivery: Delivery | undefined;
  #loaded = false;

  constructor(options: ReceiverOptions) {
    this.#options = options;
    this.#takeEvidence = rateLimit(EVIDENCE_RATE, options.clock);
  }

  /** Runs until the connection ends, and never rejects. */
  async accept(socket: Socket): Promise<void> {
    const channel = new Channel<DeliveryCall, DeliveryReply>(
      socket,
      deliveryCallSchema,
      DELIVERY_CHANNEL,
    );
    this.#channels.add(channel);
    const deadline = awaitHello(channel);
    try {
      for await (const call of channel.messages()) {
        if (call.type === 'offer') clearTimeout(deadline);
        const { id } = call;
        const reply = await this.#answer(channel, call).catch((error) => refusal(id, error));
        channel.send({ ...reply, id });
        await channel.drained();
      }
    } catch (error) {
      if (!this.#loaded) this.#options.events('link_ended', errorFields(error));
    } finally {
      clearTimeout(deadline);
      this.#channels.delete(channel);
      if (this.#delivery?.channel === channel) {
        this.#delivery.parcel?.discard();
        this.#delivery = undefined;
      }
    }
  }

  close(): void {
    for (const channel of this.#channels) channel.close();
  }

  async #answer(channel: object, call: DeliveryCall): Promise<Reply> {
    if (call.type === 'hello')
      throw new ServiceError('MODEL_AWAITED', 'the enclave has no model; give the relay --model');
    if (this.#loaded) throw refused('the enclave has its model');
    if (call.type === 'offer') return this.#takeOffer(channel, call);
    const { parcel, lock } =
      this.#delivery?.channel === channel ? this.#delivery : ({} as Delivery);
    if (parcel === undefined) throw refused('no model was offered');
    if (call.type === 'piece') {
      parcel.add(call.body);
      return { type: 'taken' };
    }
    if (!parcel.whole) throw refused('the model has not come whole');
    if (lock === undefined) {
      if (call.type !== 'load') throw refused('the model is not sealed');
      await this.#start(parcel, parcel.open());
      return { type: 'loaded' };
    }
    if (call.type === 'load') throw refused('the model is sealed');
    if (call.type === 'key' || call.type === 'envelope') return this.#unlock(parcel, lock, call);
    this.#takeEvidence();
    return call.type === 'challenge'
      ? { type: 'locked', ...(await lock.attest(call.challenge)) }
      : { type: 'document', document: await lock.kmsDocument() };
  }

  async #takeOffer(channel: object, offer: Offer): Promise<Reply> {
    if (this.#delivery && this.#delivery.channel !== channel)
      throw new ServiceError('LINK_BUSY', 'another relay is connected to this enclave');
    if (this.#delivery) throw refused('a model was offered already');
    const delivery: Delivery = { channel };
    this.#delivery = delivery;
    checkOffer(offer);
    // Also for a model that is not sealed: it refuses a name that no receipt could carry.
    const lock = await createLock(offer, this.#options).catch((error: unknown) => {
      throw refused(messageOf(error));
    });
    await this.#bind(offer.hash);
    delivery.parcel = new Parcel(offer);
    if (offer.sealed) delivery.lock = lock;
    return { type: 'taken' };
  }

  #bind(hash: Uint8Array): Promise<void> {
    const { register, events } = this.#options;
    const fixed = this.#bound?.hash ?? register.launchedFor;
    if (fixed && !equal(fixed, hash))
      throw refused(`this enclave is bound to the model ${toHex(fixed)}; restart it for another`);
    this.#bound ??= {
      hash,
      recorded: register.record(hash).then(() => events('model_bound', { modelHash: toHex(hash) })),
    };
    return this.#bound.recorded;
  }

  async #unlock(
    parcel: Parcel,
    lock: Lock,
    call: Extract<DeliveryCall, { type: 'key' | 'envelope' }>,
  ): Promise<Reply> {
    let files: Map<string, Uint8Array>;
    let opened: { key: Uint8Array; confirmation?: Uint8Array } | undefined;
    try {
      opened =
        call.type === 'key' ? await lock.openKey(call) : { key: lock.openKmsKey(call.envelope) };
      files = parcel.open(opened.key);
    } catch {
      throw refused(NOT_OPENED);
    } finally {
      opened?.key.fill(0);
    }
    await this.#start(parcel, files);
    return { type: 'loaded', confirmation: opened.confirmation };
  }

  async #start({ offer }: Parcel, files: Map<string, Uint8Array>): Promise<void> {
    try {
      await this.#options.start(modelOf(offer, files), offer.sealed);
      this.#loaded = true;
    } catch (error) {
      // The runtime's reasons name parts of the graph.
      throw offer.sealed ? new InputError('MODEL_INVALID', NOT_LOADED) : refused(messageOf(error));
    } finally {
      if (this.#delivery) this.#delivery.parcel = undefined;
    }
  }
}
