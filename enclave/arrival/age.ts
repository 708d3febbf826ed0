// Reads age v1 (c2sp.org/age) for one X25519 identity. The format's own library would add far more
// code to the image than this, most of it for other kinds of key.
import * as crypto from 'node:crypto';

const VERSION = 'age-encryption.org/v1';
const MAX_HEADER_BYTES = 1 << 16;
const [CHUNK_BYTES, TAG_BYTES, NONCE_BYTES] = [1 << 16, 16, 16];
/** What stands before the 32 bytes of an X25519 key in DER (RFC 8410). */
const PKCS8 = Buffer.from('302e020100300506032b656e04220420', 'hex');
const SPKI = Buffer.from('302a300506032b656e032100', 'hex');

const HEADER = /^age-encryption\.org\/v1\n((?:[ -~]*\n)+?)--- ([!-~]{43})\n/;
/** Its arguments, and a body whose last line is short. */
const STANZA = /-> ([!-~]+(?: [!-~]+)*)\n((?:[A-Za-z\d+/]{64}\n)*[A-Za-z\d+/]{0,63})\n/gy;

/** Gives nothing unless the whole file is authentic. Its errors are for the caller to hide. */
export function openAge(file: Uint8Array, identity: Uint8Array): Uint8Array {
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  const [header, stanzas = '', mac = ''] =
    HEADER.exec(bytes.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [];
  if (header === undefined) throw new Error('it has no header of age');
  const fileKey = unwrap(stanzas, identity);
  const expected = crypto
    .createHmac('sha256', derive(fileKey, '', 'header'))
    .update(`${VERSION}\n${stanzas}---`)
    .digest();
  if (!crypto.timingSafeEqual(expected, decode(mac))) throw new Error('its header was changed');

  const payload = bytes.subarray(header.length + NONCE_BYTES);
  const nonce = bytes.subarray(header.length, header.length + NONCE_BYTES);
  return openPayload(payload, derive(fileKey, nonce, 'payload'));
}

function unwrap(stanzas: string, identity: Uint8Array): Buffer {
  const all = [...stanzas.matchAll(STANZA)];
  if (all.map(([whole]) => whole).join('') !== stanzas) throw new Error('a stanza is malformed');
  const privateKey = crypto.createPrivateKey({
    key: Buffer.concat([PKCS8, identity]),
    format: 'der',
    type: 'pkcs8',
  });
  const own = crypto.createPublicKey(privateKey).export({ format: 'der', type: 'spki' });
  let fileKey: Buffer | undefined;
  for (const [, line = '', text = ''] of all) {
    const [type, argument = '', ...more] = line.split(' ');
    const body = decode(text.replaceAll('\n', ''));
    if (type === 'scrypt') throw new Error('it is sealed with a passphrase');
    if (type !== 'X25519') continue;
    const share = decode(argument);
    if (more.length > 0 || share.length !== 32 || body.length !== 32)
      throw new Error('an X25519 stanza is malformed');
    const key = Buffer.concat([SPKI, share]);
    const publicKey = crypto.createPublicKey({ key, format: 'der', type: 'spki' });
    // OpenSSL throws where the result would be all zero.
    const shared = crypto.diffieHellman({ privateKey, publicKey });
    const salt = Buffer.concat([share, own.subarray(SPKI.length)]);
    fileKey ??= open(derive(shared, salt, `${VERSION}/X25519`), Buffer.alloc(12), body);
  }
  if (fileKey === undefined) throw new Error('it is sealed to another key');
  return fileKey;
}

/** A chunk's nonce is its number and whether it is the last, so none can be moved or cut off. */
function openPayload(payload: Buffer, key: Buffer): Uint8Array {
  const step = CHUNK_BYTES + TAG_BYTES;
  const count = Math.max(1, Math.ceil(payload.length / step));
  const last = payload.length - (count - 1) * step - TAG_BYTES;
  if (last < 0 || (last === 0 && count > 1)) throw new Error('its last chunk is empty');
  const plaintext = new Uint8Array(payload.length - count * TAG_BYTES);
  const nonce = Buffer.alloc(12);
  for (let at = 0; at < count; at++) {
    nonce.writeUInt32BE(at, 7);
    nonce[11] = Number(at === count - 1);
    const chunk = open(key, nonce, payload.subarray(at * step, (at + 1) * step));
    if (chunk === undefined) throw new Error('it was changed or cut');
    plaintext.set(chunk, at * CHUNK_BYTES);
  }
  return plaintext;
}

function open(key: Buffer, nonce: Buffer, sealed: Buffer): Buffer | undefined {
  const options = { authTagLength: TAG_BYTES };
  const cipher = crypto.createDecipheriv('chacha20-poly1305', key, nonce, options);
  const plaintext = cipher
    .setAuthTag(sealed.subarray(-TAG_BYTES))
    .update(sealed.subarray(0, -TAG_BYTES));
  try {
    cipher.final();
    return plaintext;
  } catch {
    return undefined;
  }
}

function derive(key: Uint8Array, salt: Uint8Array | string, info: string): Buffer {
  return Buffer.from(crypto.hkdfSync('sha256', key, salt, info, 32));
}

function decode(text: string): Buffer {
  const bytes = Buffer.from(text, 'base64');
  if (bytes.toString('base64').replace(/=+$/, '') === text) return bytes;
  throw new Error('its base64 is not canonical');
}
