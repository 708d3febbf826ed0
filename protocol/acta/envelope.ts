import * as v from 'valibot';
import { fromHex } from '../bytes.js';
import { hasHighS } from '../crypto/high-s.js';
import { InputError, PolicyError, parseAs, VerificationError } from '../errors.js';
import { canonicalJson, type JsonObject } from '../json.js';
import { conform } from '../schema.js';
import { CLOCK_SKEW_MS, parseTime } from '../time.js';
import { type ActaSigner, requireAlgorithm, verifyWith } from './algorithms.js';
import { otherKeyIn } from './carried-key.js';
import { type ActaKey, checkWindow, kidOf } from './keys.js';
import { optionalFieldFaults, requiredFieldFaults } from './receipt-types.js';
import { type Signed, signatureSchema, signedJson, signPayload } from './signature.js';

export { issuerId } from './keys.js';

/** What an issuer has to say, before it has a time and a place in a chain. */
export type Statement = JsonObject & { type: string };
/** A payload before it is signed. */
export type ActaFields = Statement & { issued_at: string };
export type ActaPayload = ActaFields & { issuer_id: string };
export type ActaEnvelope = Signed<ActaPayload>;
type Dated = ActaEnvelope | { payload: ActaPayload };

/** The age beyond which a live check refuses an envelope (section 9.1). */
export const LIVE_MAX_AGE_SECONDS = 86_400;

const envelopeSchema = v.object({
  payload: v.object({
    type: v.pipe(v.string(), v.nonEmpty()),
    issued_at: v.pipe(
      v.string(),
      v.check((text) => parseTime(text) !== undefined, 'expected a time with its zone'),
    ),
    issuer_id: v.string(),
    signature: v.optional(v.custom(() => false, 'what is signed may not have this member')),
  }),
  signature: signatureSchema,
});

/**
 * Signs a payload as its issuer. Refuses to sign what departs from the draft.
 * @example
 * ```js
 * import { signEnvelope } from 'airlock-tee/acta';
 * const fields = { type: 'protectmcp:decision', tool_name: 'search', decision: 'allow' };
 * const envelope = signEnvelope({ ...fields, issued_at: new Date().toISOString() }, signer);
 * ```
 */
export function signEnvelope(fields: ActaFields, signer: ActaSigner & ActaKey): ActaEnvelope {
  return signPayload(payloadOf(fields, signer), signer, kidOf(signer));
}

/** The same envelope as canonical JSON, which is how a log holds it. */
export function signEnvelopeJson(fields: ActaFields, signer: ActaSigner & ActaKey): Uint8Array {
  return signedJson(payloadOf(fields, signer), signer, kidOf(signer));
}

function payloadOf(fields: ActaFields, signer: ActaKey): ActaPayload {
  const [fault] = [...requiredFieldFaults(fields), ...optionalFieldFaults(fields)];
  const refuse = (problem: string) =>
    new InputError('USAGE', `cannot sign this payload: ${problem}`);
  if (fault !== undefined) throw refuse(fault);
  if (fields.signature !== undefined) throw refuse('it has a member named "signature"');
  const carrier = otherKeyIn(fields, signer);
  if (carrier !== undefined) throw refuse(`its "${carrier}" is not the signer's key`);
  return Object.assign({}, fields, { issuer_id: kidOf(signer) });
}

/** All that decides whether an envelope is well formed (section 5.3). */
export function parseCommonFields(value: unknown): ActaEnvelope {
  return parseAs('ACTA_MALFORMED', 'the Acta envelope', () => {
    conform(envelopeSchema, value);
    // The original, not the schema's copy: every member counts towards a signature or a hash.
    const envelope = value as ActaEnvelope;
    canonicalJson(envelope);
    return envelope;
  });
}

/**
 * Checks the shape of parsed JSON, and the required fields of its type, for a caller who acts on them.
 * @example
 * ```js
 * import { parseEnvelope } from 'airlock-tee/acta';
 * const envelope = parseEnvelope(JSON.parse(envelopeText)); // Not yet verified.
 * ```
 */
export function parseEnvelope(value: unknown): ActaEnvelope {
  const envelope = parseCommonFields(value);
  const [fault] = requiredFieldFaults(envelope.payload);
  if (fault === undefined) return envelope;
  throw new VerificationError('ACTA_MALFORMED', `the Acta envelope is malformed: ${fault}`);
}

/**
 * Gives the key that signed. It comes from `keys` alone, never from the envelope (section 9.5).
 * @example
 * ```js
 * import { parseJwks, verifyEnvelope } from 'airlock-tee/acta';
 * const key = verifyEnvelope(envelope, parseJwks(jwksText)); // Throws unless one of them signed.
 * ```
 */
export function verifyEnvelope(envelope: ActaEnvelope, keys: readonly ActaKey[]): ActaKey {
  const { payload, signature } = envelope;
  if (payload.issuer_id !== signature.kid) {
    throw new VerificationError(
      'ACTA_ISSUER_MISMATCH',
      "issuer_id differs from the signature's kid",
    );
  }
  const algorithm = requireAlgorithm(signature.alg);
  const named = keys.filter((key) => key.algorithm === algorithm && kidOf(key) === signature.kid);
  if (named.length === 0) {
    throw new PolicyError(
      'ACTA_KEY_UNKNOWN',
      `${JSON.stringify(signature.kid)} is not a trusted ${algorithm} issuer`,
    );
  }
  const signers = signersAmong(named, payload, signature.sig);
  // A second listing of a key must not lift the limit that the first one sets.
  for (const key of signers) checkWindow(key, issuedAt(envelope));
  return signers[0];
}

/** Those of `keys` under which `sig` holds for `fields`. Throws if there is none. */
export function signersAmong(
  keys: readonly ActaKey[],
  fields: JsonObject,
  sig: string,
): [ActaKey, ...ActaKey[]] {
  const [message, signature] = [canonicalJson(fields), fromHex(sig)];
  const [signer, ...others] = keys.filter((key) => verifyWith(key, signature, message));
  if (signer === undefined) {
    throw new VerificationError(
      'ACTA_SIG_FAILED',
      'the envelope was altered, or signed by another key',
    );
  }
  if (signer.algorithm === 'ES256' && hasHighS(signature)) {
    throw new VerificationError('ACTA_SIG_FAILED', 'the ES256 signature is not in low-S form');
  }
  checkCarriedKey(fields, signer);
  return [signer, ...others];
}

export function checkCarriedKey(fields: JsonObject, signer: ActaKey): void {
  const carrier = otherKeyIn(fields, signer);
  if (carrier === undefined) return;
  throw new VerificationError('ACTA_KEY_MISMATCH', `${carrier} is not the key that signed`);
}

export function issuedAt({ payload }: Dated): number {
  return parseTime(payload.issued_at) ?? Number.NaN;
}

/**
 * Throws if the envelope is too old, or from the future. `now` is in milliseconds.
 * @example
 * ```js
 * import { checkAge } from 'airlock-tee/acta';
 * checkAge(envelope, Date.now(), 3600);
 * ```
 */
export function checkAge(envelope: Dated, now: number, maxAgeSeconds: number): void {
  const age = now - issuedAt(envelope);
  if (age >= -CLOCK_SKEW_MS && age <= maxAgeSeconds * 1000) return;
  const fault = age < 0 ? 'in the future' : `more than ${maxAgeSeconds} seconds ago`;
  throw new PolicyError(
    'ACTA_STALE',
    `the envelope is dated ${envelope.payload.issued_at}, ${fault}`,
  );
}
