import * as v from 'valibot';
import { NONCE_BYTES } from '../protocol/air/claims.js';
import { attestationFields } from '../protocol/attestation.js';
import { RESPONSE_NONCE_BYTES } from '../protocol/ehbp/response.js';
import { type AirlockError, InputError, ServiceError } from '../protocol/errors.js';
import { MAX_REQUEST_BYTES } from '../protocol/http.js';
import { CHALLENGE_BYTES } from '../protocol/identity.js';
import { bytes, cborObject, type Schema, uint, uint64 } from '../protocol/schema.js';

/**
 * The relay's own orders. They travel as requests, which an enclave of the first release refuses
 * where a new type of message would end its link. No caller can choose such a path.
 */
export const ORDERS = {
  /** Take no more requests, so that the next tally is final. Nitro ends an enclave with no signal. */
  retire: '/link/retire',
  /** Replace the standing evidence now. */
  renew: '/link/renew',
} as const;

export const LINK_VERSION = 1;

/** How many calls a relay may have open, and how many receipts an enclave holds unacknowledged. */
export const WINDOW = 1024;

/** The reasons for which an enclave turns a call down. The host sees them. */
export const REFUSAL_CODES = [
  'LINK_BUSY',
  'OVERLOADED',
  'RATE_LIMITED',
  'ENCLAVE_UNAVAILABLE',
  'EVIDENCE_UNAVAILABLE',
  'PLAINTEXT_REFUSED',
  'KEY_CONFIG_MISMATCH',
  'BAD_REQUEST',
  'MODEL_AWAITED',
  'MODEL_REFUSED',
  'MODEL_INVALID',
  'INTERNAL',
] as const;

export const MAX_REASON_LENGTH = 1024;

export const refusalMessage = v.strictObject({
  type: v.literal('refusal'),
  id: uint,
  code: v.picklist(REFUSAL_CODES),
  message: v.pipe(v.string(), v.maxLength(MAX_REASON_LENGTH)),
});

const responseNonce = v.optional(bytes(RESPONSE_NONCE_BYTES, RESPONSE_NONCE_BYTES));
const challenge = bytes(CHALLENGE_BYTES.min, CHALLENGE_BYTES.max);

// A reply carries the `id` of its call, which is what lets many calls share one connection.
// The commonest message stands first, since the schemas are tried in order.
const toEnclave = v.variant('type', [
  v.strictObject({
    type: v.literal('request'),
    id: uint,
    path: v.pipe(v.string(), v.maxLength(1024)),
    body: bytes(0, MAX_REQUEST_BYTES),
    encapsulatedKey: v.optional(bytes(32, 32)),
    nonce: v.optional(bytes(NONCE_BYTES.min, NONCE_BYTES.max)),
  }),
  v.strictObject({
    type: v.literal('hello'),
    id: uint,
    version: v.literal(LINK_VERSION),
    challenge,
  }),
  v.strictObject({ type: v.literal('challenge'), id: uint, challenge }),
  // Only for a call that has `started`, which none does in an enclave that lacks this message.
  v.strictObject({ type: v.literal('cancel'), id: uint }),
  // Asks for a tally now.
  v.strictObject({ type: v.literal('count'), id: uint, challenge: v.optional(challenge) }),
  // The final tally is durable.
  v.strictObject({ type: v.literal('farewell') }),
  // Every receipt up to and including `sequence` is durable.
  v.strictObject({ type: v.literal('ack'), sequence: uint64 }),
]);

const toRelay = v.variant('type', [
  v.strictObject({
    type: v.literal('answer'),
    id: uint,
    status: v.pipe(uint, v.minValue(200), v.maxValue(599)),
    body: bytes(),
    responseNonce,
    receipt: v.optional(bytes()),
  }),
  // Part of a streamed answer. The last part is the body of the call's `answer`.
  v.strictObject({ type: v.literal('frame'), id: uint, body: bytes() }),
  // The call generates text, and can be cancelled from now on.
  v.strictObject({ type: v.literal('started'), id: uint, streamed: v.boolean(), responseNonce }),
  v.strictObject({
    type: v.literal('welcome'),
    id: uint,
    ...attestationFields,
    acknowledged: uint64,
    maxFrameBytes: uint,
  }),
  v.strictObject({ type: v.literal('attested'), id: uint, evidence: bytes() }),
  v.strictObject({ type: v.literal('counted'), id: uint, tally: bytes() }),
  refusalMessage,
  // Standing evidence, sent before any receipt that names it.
  v.strictObject({ type: v.literal('evidence'), evidence: bytes() }),
  // A receipt whose call was on a connection that has ended.
  v.strictObject({ type: v.literal('receipt'), receipt: bytes() }),
  // It counts exactly the receipts that were sent before it.
  v.strictObject({ type: v.literal('tally'), tally: bytes() }),
  // The enclave takes no more requests.
  v.strictObject({ type: v.literal('stopping') }),
]);

export type ToEnclave = v.InferOutput<typeof toEnclave>;
export type ToRelay = v.InferOutput<typeof toRelay>;
export type Message<Type> = Extract<ToEnclave | ToRelay, { type: Type }>;

/** A message without its place on the link. */
export type Content<Type> = Omit<Message<Type>, 'type' | 'id'>;

export function refusalError({ code, message }: Message<'refusal'>): AirlockError {
  return code === 'BAD_REQUEST' ||
    code === 'PLAINTEXT_REFUSED' ||
    code === 'KEY_CONFIG_MISMATCH' ||
    code === 'MODEL_REFUSED' ||
    code === 'MODEL_INVALID'
    ? new InputError(code, message)
    : new ServiceError(code, message);
}

export const toEnclaveSchema: Schema<ToEnclave> = cborObject(toEnclave);
export const toRelaySchema: Schema<ToRelay> = cborObject(toRelay);
