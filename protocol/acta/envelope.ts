import { base58 } from '@scure/base';
import * as v from 'valibot';
import { fromHex, toHex } from '../bytes.js';
import { ed25519Verify, type Signer } from '../crypto/index.js';
import type { NamedKey } from '../crypto/jwk.js';
import { InputError, PolicyError, parseAs, VerificationError } from '../errors.js';
import { canonicalJson, type JsonObject } from '../json.js';
import { conform } from '../schema.js';
import { parseTime } from '../time.js';

export type ActaPayload = JsonObject & { type: string; issued_at: string; issuer_id: string };

export type ActaEnvelope = {
  payload: ActaPayload;
  signature: { alg: string; kid: string; sig: string };
};

const envelopeSchema = v.object({
  payload: v.object({
    type: v.pipe(v.string(), v.nonEmpty()),
    issued_at: v.pipe(
      v.string(),
      v.check((text) => parseTime(text) !== undefined, 'expected a time with its zone'),
    ),
    issuer_id: v.string(),
  }),
  signature: v.object({
    alg: v.string(),
    kid: v.pipe(v.string(), v.nonEmpty(), v.maxLength(1024)),
    sig: v.pipe(v.string(), v.regex(/^(?:[0-9a-f]{2}){1,8192}$/, 'expected lowercase hex')),
  }),
});

/** The key identifier that the draft recommends. */
export function issuerId(publicKey: Uint8Array): string {
  return `sb:issuer:${base58.encode(publicKey).slice(0, 12)}`;
}

/** Signs JCS(payload) itself, as every Acta tool does, where the draft also says its hash. */
export function signEnvelope(
  fields: JsonObject & { type: string; issued_at: string },
  signer: Signer,
): ActaEnvelope {
  requireEdDsa(signer.algorithm);
  const kid = issuerId(signer.publicKey);
  const payload = { ...fields, issuer_id: kid };
  const sig = toHex(signer.sign(canonicalJson(payload)));
  return { payload, signature: { alg: signer.algorithm, kid, sig } };
}

/** Checks the shape of parsed JSON. */
export function parseEnvelope(value: unknown): ActaEnvelope {
  return parseAs('ACTA_MALFORMED', 'the Acta envelope', () => {
    conform(envelopeSchema, value);
    // The original, not the schema's copy: every member counts towards a signature or a hash.
    const envelope = value as ActaEnvelope;
    canonicalJson(envelope);
    return envelope;
  });
}

/** The key comes from `keys` alone, never from the envelope. */
export function verifyEnvelope(
  { payload, signature }: ActaEnvelope,
  keys: readonly NamedKey[],
): void {
  requireEdDsa(signature.alg);
  if (payload.issuer_id !== signature.kid) {
    throw new VerificationError(
      'ACTA_ISSUER_MISMATCH',
      "issuer_id differs from the signature's kid",
    );
  }
  const named = keys.filter(
    (key) => key.algorithm === 'EdDSA' && (key.kid ?? issuerId(key.publicKey)) === signature.kid,
  );
  if (named.length === 0) {
    throw new PolicyError(
      'ACTA_KEY_UNKNOWN',
      `${JSON.stringify(signature.kid)} is not a trusted issuer`,
    );
  }
  const message = canonicalJson(payload);
  if (!named.some((key) => ed25519Verify(fromHex(signature.sig), message, key.publicKey))) {
    throw new VerificationError(
      'ACTA_SIG_FAILED',
      'the envelope was altered, or signed by another key',
    );
  }
}

function requireEdDsa(algorithm: string): void {
  if (algorithm !== 'EdDSA') {
    const shown = JSON.stringify(algorithm.slice(0, 32));
    throw new InputError('UNSUPPORTED_ALGORITHM', `Acta envelopes must use EdDSA, not ${shown}`);
  }
}
