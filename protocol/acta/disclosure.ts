import * as v from 'valibot';
import { equal, fromHex, toHex } from '../bytes.js';
import { parseAs, VerificationError } from '../errors.js';
import { canonicalJson, isJsonObject, type JsonObject, type JsonValue } from '../json.js';
import { base64urlBytes, conform, type Schema, uint } from '../schema.js';
import { rootFromPath } from '../tlog/proofs.js';
import { type Disclosure, fieldHash, MIN_SALT_BYTES } from './commitment.js';
import type { ActaEnvelope } from './envelope.js';
import { requiredFieldFaults } from './receipt-types.js';

const disclosureSchema: Schema<Disclosure> = v.object({
  name: v.string(),
  value: v.custom<JsonValue>((value) => value !== undefined),
  salt: v.pipe(
    v.string(),
    v.check(
      (salt) => v.is(base64urlBytes(MIN_SALT_BYTES), salt),
      `expected at least ${MIN_SALT_BYTES} bytes in base64url`,
    ),
  ),
  proof: v.pipe(
    // The draft has tree_size. Its author's gateway writes treeSize.
    v.object({
      index: uint,
      tree_size: v.optional(uint),
      treeSize: v.optional(uint),
      siblings: v.array(v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/i, 'expected a hash in hex'))),
    }),
    v.check(
      ({ tree_size, treeSize }) => (tree_size ?? treeSize) !== undefined,
      'it has no tree_size',
    ),
    v.check(
      ({ tree_size, treeSize }) => (tree_size ?? treeSize) === (treeSize ?? tree_size),
      'its tree_size and treeSize differ',
    ),
    v.transform(({ index, tree_size, treeSize, siblings }) => ({
      index,
      tree_size: (tree_size ?? treeSize) as number,
      siblings,
    })),
  ),
});

/**
 * Takes one disclosure, an array of them, or `{disclosures}`.
 * @example
 * ```js
 * import { parseDisclosures } from 'airlock-tee/acta';
 * const disclosures = parseDisclosures(JSON.parse(disclosuresText));
 * ```
 */
export function parseDisclosures(json: JsonValue): Disclosure[] {
  const list = isJsonObject(json) ? (json.disclosures ?? [json]) : json;
  return parseAs('ACTA_DISCLOSURE_INVALID', 'the disclosure', () =>
    conform(v.pipe(v.array(disclosureSchema), v.nonEmpty('it discloses nothing')), list),
  );
}

/**
 * Gives the fields that the disclosures prove. The envelope's signature is the caller's to check.
 * @example
 * ```js
 * import { verifyDisclosures, verifyEnvelope } from 'airlock-tee/acta';
 * verifyEnvelope(envelope, keys);
 * verifyDisclosures(envelope, disclosures); // => { tool_name: 'search' }
 * ```
 */
export function verifyDisclosures(
  { payload }: ActaEnvelope,
  disclosures: readonly Disclosure[],
): JsonObject {
  const disclosed = provenFields(payload, disclosures);
  const [fault] = requiredFieldFaults({ ...disclosed, ...payload });
  if (fault !== undefined) reject(`a disclosed field is malformed: ${fault}`);
  return disclosed;
}

/** The same, whether or not the fields fit the payload's type. */
export function provenFields(payload: JsonObject, disclosures: readonly Disclosure[]): JsonObject {
  if (payload.committed_fields_root === undefined) reject('the envelope commits to no fields');
  const stated = new Map(Object.entries(payload));
  for (const disclosure of disclosures) {
    const { name, value, proof } = disclosure;
    const path = proof.siblings.map((sibling) => fromHex(sibling));
    const place = { index: BigInt(proof.index), path };
    const root = rootFromPath(fieldHash(disclosure), place, BigInt(proof.tree_size));
    if (root === undefined || toHex(root) !== payload.committed_fields_root) {
      reject(`the envelope does not commit to this value of ${JSON.stringify(name)}`);
    }
    // An issuer could otherwise tell two readers two things with one signature.
    const other = stated.get(name);
    if (other !== undefined && !equal(canonicalJson(other), canonicalJson(value))) {
      reject(`the envelope holds two values of ${JSON.stringify(name)}`);
    }
    stated.set(name, value);
  }
  return Object.fromEntries(disclosures.map(({ name, value }) => [name, value]));
}

function reject(message: string): never {
  throw new VerificationError('ACTA_DISCLOSURE_INVALID', message);
}
