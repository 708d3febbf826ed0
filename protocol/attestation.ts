import * as v from 'valibot';
import { base64 } from './bytes.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { parseAs } from './errors.js';
import { base64Bytes, bytes, cborObject, conform } from './schema.js';

export const PLATFORMS = ['nitro', 'tdx', 'confidential-space'] as const;
export type PlatformName = (typeof PLATFORMS)[number];

/** An enclave's identity together with the hardware evidence that vouches for it. */
export interface Attestation {
  platform: string;
  identity: Uint8Array;
  evidence: Uint8Array;
  /** TDX only: the relay adds Intel's collateral, so that the quote verifies offline. */
  collateral?: Uint8Array | undefined;
}

export type AttestationJson = { [Name in keyof Attestation]: string };

const ENTRY_TYPE = 'airlock-attestation-v1';

const platform = v.pipe(v.string(), v.regex(/^[a-z-]{1,32}$/, 'expected the name of a platform'));

/** What an enclave sends, for the schemas that embed it. */
export const attestationFields = { platform, identity: bytes(), evidence: bytes() };

export const attestationJsonFields = {
  platform,
  identity: base64Bytes(),
  evidence: base64Bytes(),
  collateral: v.optional(base64Bytes()),
};

export function attestationToJson(attestation: Attestation): AttestationJson {
  const { platform, identity, evidence, collateral } = attestation;
  return {
    platform,
    identity: base64.encode(identity),
    evidence: base64.encode(evidence),
    ...(collateral && { collateral: base64.encode(collateral) }),
  };
}

/** The bytes under which the log holds an attestation. */
export function encodeAttestationEntry(attestation: Attestation): Uint8Array {
  const { platform, identity, evidence, collateral } = attestation;
  return encodeCbor({
    type: ENTRY_TYPE,
    platform,
    identity,
    evidence,
    ...(collateral && { collateral }),
  });
}

const entrySchema = cborObject(
  v.strictObject({
    type: v.literal(ENTRY_TYPE),
    ...attestationFields,
    collateral: v.optional(bytes()),
  }),
);

export function decodeAttestationEntry(entry: Uint8Array): Attestation {
  return parseAs('ENTRY_MALFORMED', 'the attestation entry', () => {
    const { type: _, ...attestation } = conform(entrySchema, decodeCbor(entry));
    return attestation;
  });
}
