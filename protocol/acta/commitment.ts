// Commitment mode (section 6): fields leave the payload, and one Merkle root stands for them.
import { base64url, toHex, utf8 } from '../bytes.js';
import { randomBytes } from '../crypto/index.js';
import { InputError } from '../errors.js';
import { canonicalJson, type JsonObject, type JsonValue } from '../json.js';
import { hashLeaf, merkleRoot } from '../tlog/tree.js';
import { auditPath } from './merkle.js';

export const MIN_SALT_BYTES = 16;
export const SALT_BYTES = 32;

/** No verifier could check an envelope that hid one of these. */
const ALWAYS_CLEAR = ['type', 'issued_at', 'issuer_id', 'previousReceiptHash'];

export type Disclosure = {
  name: string;
  value: JsonValue;
  /** In base64url. */
  salt: string;
  proof: { index: number; tree_size: number; siblings: string[] };
};

export function fieldHash({ name, salt, value }: Omit<Disclosure, 'proof'>): Uint8Array {
  return hashLeaf(canonicalJson({ name, salt, value }));
}

/**
 * Takes the named fields out of `fields` and puts `committed_fields_root` in their place.
 * Whoever keeps the disclosures can reveal each field alone; without them nobody can.
 * @example
 * ```js
 * import { commitFields, signEnvelope } from 'airlock-tee/acta';
 * const { fields: hidden, disclosures } = commitFields(fields, ['tool_name']);
 * signEnvelope(hidden, signer).payload.tool_name; // => undefined
 * ```
 */
export function commitFields<Fields extends JsonObject>(
  fields: Fields,
  names: readonly string[],
  saltFor: (name: string) => Uint8Array = () => randomBytes(SALT_BYTES),
): { fields: Fields; disclosures: Disclosure[] } {
  if (names.length === 0) refuse('name at least one field');
  if (fields.committed_fields_root !== undefined) refuse('the payload already has a commitment');
  const leaves = [...new Set(names)].sort(byUtf8).map((name) => {
    const value = Object.hasOwn(fields, name) ? fields[name] : undefined;
    const salt = saltFor(name);
    if (ALWAYS_CLEAR.includes(name)) refuse(`"${name}" must stay in the clear`);
    if (value === undefined) refuse(`the payload has no field "${name}"`);
    if (salt.length < MIN_SALT_BYTES) refuse(`a salt needs ${MIN_SALT_BYTES} bytes`);
    return { name, value, salt: base64url.encode(salt) };
  });
  const hashes = leaves.map(fieldHash);
  const clear = Object.fromEntries(Object.entries(fields).filter(([key]) => !names.includes(key)));
  return {
    fields: { ...(clear as Fields), committed_fields_root: toHex(merkleRoot(hashes)) },
    disclosures: leaves.map((leaf, index) => ({
      ...leaf,
      proof: { index, tree_size: leaves.length, siblings: auditPath(hashes, index).map(toHex) },
    })),
  };
}

/** Hex sorts as the bytes do. JavaScript's own order, by UTF-16 unit, is not the draft's. */
function byUtf8(a: string, b: string): number {
  return toHex(utf8(a)) < toHex(utf8(b)) ? -1 : 1;
}

function refuse(reason: string): never {
  throw new InputError('USAGE', `cannot commit: ${reason}`);
}
