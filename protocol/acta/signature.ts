// The signed envelope of section 2.1, which receipts and agent manifests share.
import * as v from 'valibot';
import { fromHex, toHex, utf8 } from '../bytes.js';
import { join } from '../cbor-parts.js';
import { InputError } from '../errors.js';
import { canonicalJson, canonicalText, type JsonObject, type JsonValue } from '../json.js';
import { type ActaSigner, verifyWith } from './algorithms.js';
import type { ActaKey } from './keys.js';

export type Signed<Payload extends JsonObject> = {
  payload: Payload;
  signature: { alg: string; kid: string; sig: string };
};

export const signatureSchema = v.object({
  alg: v.string(),
  kid: v.pipe(v.string(), v.nonEmpty(), v.maxLength(1024)),
  sig: v.pipe(v.string(), v.regex(/^(?:[0-9a-f]{2}){1,8192}$/, 'expected lowercase hex')),
});

const BEFORE_PAYLOAD = utf8('{"payload":');

export function signPayload<Payload extends JsonObject>(
  payload: Payload,
  signer: ActaSigner,
  kid: string,
): Signed<Payload> {
  return sign(payload, signer, kid).signed;
}

/** The canonical JSON of what `signPayload` gives, with the payload written only once. */
export function signedJson(payload: JsonObject, signer: ActaSigner, kid: string): Uint8Array {
  const { signed, message } = sign(payload, signer, kid);
  const rest = utf8(`,"signature":${canonicalText(signed.signature)}}`);
  return join([BEFORE_PAYLOAD, message, rest]);
}

/** Signs JCS(payload) itself, with no hash in between (section 6.6). */
function sign<Payload extends JsonObject>(
  payload: Payload,
  signer: ActaSigner,
  kid: string,
): { signed: Signed<Payload>; message: Uint8Array } {
  checkMemberNames(payload);
  // In order and without gaps, it is quickest to write.
  const ordered: JsonObject = {};
  for (const name of Object.keys(payload).sort())
    if (payload[name] !== undefined) ordered[name] = payload[name];
  const message = canonicalJson(ordered);
  const signature = { alg: signer.algorithm, kid, sig: toHex(signer.sign(message)) };
  return { signed: { payload: ordered as Payload, signature }, message };
}

export function isSignedBy({ payload, signature }: Signed<JsonObject>, key: ActaKey): boolean {
  return (
    signature.alg === key.algorithm &&
    verifyWith(key, fromHex(signature.sig), canonicalJson(payload))
  );
}

/** The published verifiers misorder numeric names, and some refuse names that are not ASCII. */
function checkMemberNames(value: JsonValue | undefined): void {
  if (typeof value !== 'object' || value === null) return;
  for (const name of Object.keys(value)) {
    if (!Array.isArray(value) && /^\d+$|^__proto__$|[^ -~]/.test(name)) {
      throw new InputError(
        'USAGE',
        `other Acta verifiers cannot read a member named ${JSON.stringify(name.slice(0, 64))}; use ASCII names that are not numbers`,
      );
    }
    checkMemberNames((value as JsonObject)[name]);
  }
}
