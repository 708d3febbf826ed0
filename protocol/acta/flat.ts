// The flat shape (section 6.6): the fields stand beside a signature in hex, which covers all of them.
// It is read from other issuers, and never written, logged or taken in a bundle.
import * as v from 'valibot';
import { PolicyError, parseAs } from '../errors.js';
import { canonicalJson, isJsonObject, type JsonObject } from '../json.js';
import { conform } from '../schema.js';
import { requireAlgorithm } from './algorithms.js';
import { checkCarriedKey, signersAmong } from './envelope.js';
import { type ActaKey, kidOf } from './keys.js';
import { signatureSchema } from './signature.js';

const text = v.optional(v.string());
const flatSchema = v.object({
  signature: signatureSchema.entries.sig,
  alg: text,
  algorithm: text,
  kid: text,
  issuer_id: text,
});

export type FlatReceipt = JsonObject & v.InferOutput<typeof flatSchema>;

export function isFlat(value: unknown): boolean {
  return isJsonObject(value) && typeof value.signature === 'string';
}

export function parseFlat(value: unknown): FlatReceipt {
  return parseAs('ACTA_MALFORMED', 'the flat Acta receipt', () => {
    conform(flatSchema, value);
    canonicalJson(value as FlatReceipt);
    return value as FlatReceipt;
  });
}

/**
 * Gives each listing of the key that signed; its window is the caller's to check. The draft does not
 * name the members that give the algorithm and the key, so these are the ones in use. A receipt
 * that has none may be from any of `keys`.
 */
export function signersOfFlat(receipt: FlatReceipt, keys: readonly ActaKey[]): ActaKey[] {
  const { signature, ...fields } = receipt;
  const [name, kid] = [fields.alg ?? fields.algorithm, fields.kid ?? fields.issuer_id];
  const algorithm =
    name === undefined ? undefined : requireAlgorithm(/^ed25519$/i.test(name) ? 'EdDSA' : name);
  const named = keys.filter(
    (key) => key.algorithm === (algorithm ?? key.algorithm) && kidOf(key) === (kid ?? kidOf(key)),
  );
  if (named.length === 0) {
    const subject = kid === undefined ? 'the signer' : JSON.stringify(kid.slice(0, 128));
    throw new PolicyError('ACTA_KEY_UNKNOWN', `${subject} is not a trusted issuer`);
  }
  const signers = signersAmong(named, fields, signature);
  if (isJsonObject(fields.payload)) checkCarriedKey(fields.payload, signers[0]);
  return signers;
}
