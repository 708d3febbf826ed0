// The messages with which a relay hands a model to an enclave that has none. Each call has one reply,
// and the next waits for it. An enclave that runs a model knows none of them.
import * as v from 'valibot';
import { attestationFields } from '../protocol/attestation.js';
import { CHALLENGE_BYTES } from '../protocol/identity.js';
import { MODEL_KEY_BYTES } from '../protocol/model-key.js';
import { DELIVERED_SCHEMES, MAX_MODEL_FILES } from '../protocol/model-register.js';
import { bytes, cborObject, type Schema, uint } from '../protocol/schema.js';
import { refusalMessage } from './messages.js';

export const PIECE_BYTES = 1 << 20;

/** Decrypting and loading a model can hold the enclave's thread for longer than the usual silence. */
export const DELIVERY_CHANNEL = { heartbeatMs: 30_000, maxFrameBytes: 2 * PIECE_BYTES } as const;

const toEnclave = v.variant('type', [
  // The files' bytes follow each other in the order of the offer. A piece lies within one file.
  v.strictObject({ type: v.literal('piece'), id: uint, body: bytes(1, PIECE_BYTES) }),
  v.strictObject({
    type: v.literal('offer'),
    id: uint,
    name: v.string(),
    hash: bytes(32, 32),
    scheme: v.picklist(DELIVERED_SCHEMES),
    sealed: v.boolean(),
    files: v.pipe(
      v.array(
        cborObject(v.strictObject({ name: v.pipe(v.string(), v.maxLength(1024)), size: uint })),
      ),
      v.nonEmpty(),
      v.maxLength(MAX_MODEL_FILES),
    ),
  }),
  // For a model that is not sealed.
  v.strictObject({ type: v.literal('load'), id: uint }),
  // These two bring the key from the model's owner,
  v.strictObject({
    type: v.literal('challenge'),
    id: uint,
    challenge: bytes(CHALLENGE_BYTES.min, CHALLENGE_BYTES.max),
  }),
  v.strictObject({
    type: v.literal('key'),
    id: uint,
    encapsulatedKey: bytes(32, 32),
    ciphertext: bytes(MODEL_KEY_BYTES + 16, MODEL_KEY_BYTES + 16),
  }),
  // and these two from AWS KMS.
  v.strictObject({ type: v.literal('recipient'), id: uint }),
  v.strictObject({ type: v.literal('envelope'), id: uint, envelope: bytes(1, 6144) }),
  // A relay begins with this, to any enclave.
  v.object({ type: v.literal('hello'), id: uint }),
]);

const toRelay = v.variant('type', [
  v.strictObject({ type: v.literal('taken'), id: uint }),
  v.strictObject({ type: v.literal('loaded'), id: uint, confirmation: v.optional(bytes(32, 32)) }),
  v.strictObject({ type: v.literal('locked'), id: uint, ...attestationFields }),
  v.strictObject({ type: v.literal('document'), id: uint, document: bytes() }),
  refusalMessage,
]);

export type DeliveryCall = v.InferOutput<typeof toEnclave>;
export type DeliveryReply = v.InferOutput<typeof toRelay>;
export type Offer = Omit<Extract<DeliveryCall, { type: 'offer' }>, 'type' | 'id'>;
/** Each kind of message, without its place on the link. */
export type Unnumbered<Message> = Message extends unknown ? Omit<Message, 'id'> : never;

export const deliveryCallSchema: Schema<DeliveryCall> = cborObject(toEnclave);
export const deliveryReplySchema: Schema<DeliveryReply> = cborObject(toRelay);
