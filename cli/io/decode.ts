// The forms in which people have text, binary data and keys.
import * as v from 'valibot';
import { equal, fromHex } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { base64urlBytes, conform } from '../../protocol/schema.js';
import { decodeText } from '../../verifier/text.js';

const KEY_BYTES = 32;
/** What precedes an Ed25519 key in a SubjectPublicKeyInfo (RFC 8410 section 4). */
const SPKI_PREFIX = fromHex('302a300506032b6570032100');
const PEM_LINE = /-----(?:BEGIN|END) [A-Z\d ]+-----/g;

/** Binary data as it stands, or decoded from hex, base64, base64url or PEM, in quotes or not. */
export function decodeBinary(bytes: Uint8Array): Uint8Array {
  const whole = decodeText(bytes)?.trim() ?? '';
  const text = whole.replace(/^"([^"]*)"$/, '$1');
  if (bytes[0] === 0xff && bytes[1] === 0xfe && /[^\P{Cc}\s]/u.test(text)) {
    throw unreadable(
      "is binary data that was saved as text, as PowerShell's > does; save it as base64",
    );
  }
  const hex = text.replace(/\b0x|[\s:,]/gi, '');
  if (/^[\da-f]+$/i.test(hex)) {
    if (hex.length % 2 === 0) return Buffer.from(hex, 'hex');
    throw unreadable(`has an odd number of hex digits (${hex.length})`);
  }
  if ((text.match(PEM_LINE)?.length ?? 0) > 2) throw unreadable('has more than one PEM block');
  const base64 = text.replace(PEM_LINE, '').replace(/\s/g, '');
  return /^[\w+/-]+={0,2}$/.test(base64) ? Buffer.from(base64, 'base64') : bytes;
}

const jwkSchema = v.object({
  kty: v.literal('OKP'),
  crv: v.literal('Ed25519'),
  x: base64urlBytes(KEY_BYTES, KEY_BYTES),
});
const jwksSchema = v.object({ keys: v.array(v.unknown()) });

/** An Ed25519 public key: a JWK, or its bytes, bare or in a SubjectPublicKeyInfo, in any form above. */
export function decodePublicKey(bytes: Uint8Array, { raw }: { raw: boolean }): Uint8Array {
  const text = decodeText(bytes) ?? '';
  if (raw && bytes.length === KEY_BYTES && !/^[\s -~]+$/.test(text.trim())) return bytes;
  if (/PRIVATE KEY-----|"d"\s*:/.test(text))
    throw new Error('it is a private key; give the public one');
  if (text.trimStart().startsWith('{')) return fromJwk(parseJson(text));
  const decoded = decodeBinary(bytes);
  if (decoded === bytes && text.trim() !== '')
    throw new Error('it is not hex, base64, PEM or a JWK');
  const wrapped = equal(decoded.subarray(0, SPKI_PREFIX.length), SPKI_PREFIX);
  const key = wrapped ? decoded.subarray(SPKI_PREFIX.length) : decoded;
  if (key.length === KEY_BYTES) return key;
  throw new Error(`it holds ${key.length} bytes, where an Ed25519 public key has ${KEY_BYTES}`);
}

function fromJwk(json: unknown): Uint8Array {
  const keys = v.is(jwksSchema, json) ? json.keys : [json];
  if (keys.length !== 1) throw new Error(`it is a set of ${keys.length} keys; give one`);
  return conform(jwkSchema, keys[0]).x;
}

function unreadable(fault: string): InputError {
  return new InputError('FILE_UNREADABLE', `the input ${fault}`);
}
