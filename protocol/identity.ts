import * as v from 'valibot';
import { MODEL_HASH_SCHEMES } from './air/claims.js';
import { concat, EMPTY, toHex } from './bytes.js';
import { encodeCbor, readCbor } from './cbor.js';
import { sha256 } from './crypto/index.js';
import { parseAs } from './errors.js';
import { bytes, cborObject, conform } from './schema.js';

/** The sizes of a challenge that a client may ask the hardware to sign. */
export const CHALLENGE_BYTES = { min: 16, max: 64 } as const;

const BINDING_TAG = 'airlock-identity-v1';
const MAX_IDENTITY_BYTES = 4096;

/** Short enough that a receipt and its decision fit in the response headers. */
const label = v.pipe(
  v.string(),
  v.nonEmpty('expected some text'),
  v.maxBytes(128, 'over 128 bytes'),
);

const fields = v.strictObject({
  version: v.literal(1),
  /** Ed25519, for receipts. */
  signing_key: bytes(32, 32),
  /** X25519, for requests. */
  encryption_key: bytes(32, 32),
  issuer: label,
  model_id: label,
  model_version: label,
  model_hash: bytes(32, 32),
  model_hash_scheme: v.picklist(MODEL_HASH_SCHEMES),
  security_mode: v.picklist(['production', 'evaluation']),
  settings: cborObject(v.strictObject({ plaintext: v.boolean() })),
});

/** What an enclave states about itself and has the hardware vouch for. */
export type Identity = v.InferOutput<typeof fields>;

export function encodeIdentity(identity: Identity): Uint8Array {
  return encodeCbor(identity);
}

export function decodeIdentity(encoded: Uint8Array): Identity {
  return parseAs('IDENTITY_MALFORMED', "the enclave's identity", () => {
    if (encoded.length > MAX_IDENTITY_BYTES) throw new Error(`over ${MAX_IDENTITY_BYTES} bytes`);
    const { value, sorted } = readCbor(encoded);
    if (!sorted) throw new Error('its keys are not in deterministic order');
    return conform(cborObject(fields), value);
  });
}

/** SHA-256 of an enclave's signing key, in hex. */
export function enclaveId(signingKey: Uint8Array): string {
  return toHex(sha256(signingKey));
}

/** What the hardware is asked to sign. */
export interface Binding {
  signingKey: Uint8Array;
  identityDigest: Uint8Array;
  challenge: Uint8Array | undefined;
}

/** Standing evidence has no challenge. */
export function bindingOf(
  encoded: Uint8Array,
  signingKey: Uint8Array,
  challenge?: Uint8Array,
): Binding {
  const identityDigest = sha256(encodeCbor([BINDING_TAG, encoded, challenge ?? EMPTY]));
  return { signingKey, identityDigest, challenge };
}

/** TDX's REPORTDATA. */
export function reportDataOf({ signingKey, identityDigest }: Binding): Uint8Array {
  return concat(sha256(signingKey), identityDigest);
}

/** A Confidential Space token's nonces. */
export function noncesOf({ signingKey, identityDigest }: Binding): [key: string, identity: string] {
  return [enclaveId(signingKey), toHex(identityDigest)];
}

/** A receipt's `policy_version`: the hash of the settings that the enclave ran with. */
export function policyVersion({ settings }: Identity): string {
  return `sha256:${toHex(sha256(encodeCbor(settings)))}`;
}
