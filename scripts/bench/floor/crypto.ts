// The floor's cryptography, straight on libsodium and OpenSSL. Its keys are public: it guards nothing.
import { createCipheriv, createDecipheriv, createHmac, hash, randomFillSync } from 'node:crypto';
import sodium from 'sodium-native';

export const SIGNATURE_BYTES = 64;
const TAG_BYTES = 16;
const CIPHER = 'aes-256-gcm';

export const sha256 = (bytes: Uint8Array | string): Buffer => hash('sha256', bytes, 'buffer');

let entropy = Buffer.alloc(0);
/** A call for each few bytes would cost more than the bytes do. */
export function random(length: number): Buffer {
  if (entropy.length < length) entropy = randomFillSync(Buffer.allocUnsafeSlow(4096));
  const bytes = entropy.subarray(0, length);
  entropy = entropy.subarray(length);
  return bytes;
}

export interface Key {
  /** Gives the message with its signature after it. */
  sign(message: Buffer): Buffer;
  /** Gives the message, or throws. */
  open(signed: Buffer): Buffer;
}

function ed25519(name: string): Key {
  const [publicKey, secretKey] = [Buffer.alloc(32), Buffer.alloc(64)];
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, sha256(name));
  return {
    sign(message) {
      const signed = Buffer.allocUnsafe(message.length + SIGNATURE_BYTES);
      sodium.crypto_sign_detached(signed.subarray(message.copy(signed)), message, secretKey);
      return signed;
    },
    open(signed) {
      const message = signed.subarray(0, -SIGNATURE_BYTES);
      const signature = signed.subarray(-SIGNATURE_BYTES);
      if (sodium.crypto_sign_verify_detached(signature, message, publicKey)) return message;
      throw new Error(`the ${name} key did not sign this`);
    },
  };
}

export const KEYS = { enclave: ed25519('enclave'), acta: ed25519('acta'), log: ed25519('log') };

/** With no point, the public key of `secret`. */
function x25519(secret: Buffer, point?: Uint8Array): Buffer {
  const result = Buffer.allocUnsafe(32);
  if (point) sodium.crypto_scalarmult(result, secret, point);
  else sodium.crypto_scalarmult_base(result, secret);
  return result;
}

const RECIPIENT_SECRET = sha256('recipient');
export const RECIPIENT: Buffer = x25519(RECIPIENT_SECRET);

function hmac(key: Uint8Array, ...parts: Uint8Array[]): Buffer {
  return createHmac('sha256', key).update(Buffer.concat(parts)).digest();
}

// RFC 9180 sections 4 and 5.1, and EHBP section 4.4.1, with all that is constant worked out once.
const text = (value: string): Buffer => Buffer.from(value, 'latin1');
const [NONE, KEM, SUITE] = [text(''), 'HPKE-v1KEM\0\x20', 'HPKE-v1HPKE\0\x20\0\x01\0\x02'];
const CONTEXT = `\0${['psk_id_hash', 'info_hashehbp request']
  .map((label) => hmac(NONE, text(SUITE + label)).toString('latin1'))
  .join('')}`;
const LABELS = {
  prk: text(`${KEM}eae_prk`),
  shared: text(`\0\x20${KEM}shared_secret`),
  recipient: Buffer.concat([RECIPIENT, text('\x01')]),
  secret: text(`${SUITE}secret`),
  key: text(`\0\x20${SUITE}key${CONTEXT}\x01`),
  nonce: text(`\0\x0c${SUITE}base_nonce${CONTEXT}\x01`),
  exporter: text(`\0\x20${SUITE}exp${CONTEXT}\x01`),
  exported: text(`\0\x20${SUITE}secehbp response\x01`),
  responseKey: text('key\x01'),
  responseNonce: text('nonce\x01'),
};

/** For one body of one chunk, which has its length before it. */
export interface Cipher {
  seal(plaintext: Buffer): Buffer;
  open(body: Buffer): Buffer;
}

function cipher(key: Buffer, longNonce: Buffer): Cipher {
  const nonce = longNonce.subarray(0, 12);
  return {
    seal(plaintext) {
      const length = Buffer.allocUnsafe(4);
      length.writeUInt32BE(plaintext.length + TAG_BYTES);
      const aes = createCipheriv(CIPHER, key, nonce);
      return Buffer.concat([length, aes.update(plaintext), aes.final(), aes.getAuthTag()]);
    },
    open(body) {
      const aes = createDecipheriv(CIPHER, key, nonce).setAuthTag(body.subarray(-TAG_BYTES));
      const plaintext = aes.update(body.subarray(4, -TAG_BYTES));
      aes.final();
      return plaintext;
    },
  };
}

export interface Exchange {
  encapsulatedKey: Buffer;
  request: Cipher;
  response(nonce: Buffer): Cipher;
}

function exchange(agreed: Buffer, encapsulatedKey: Buffer): Exchange {
  const prk = hmac(NONE, LABELS.prk, agreed);
  const secret = hmac(hmac(prk, LABELS.shared, encapsulatedKey, LABELS.recipient), LABELS.secret);
  return {
    encapsulatedKey,
    request: cipher(hmac(secret, LABELS.key), hmac(secret, LABELS.nonce)),
    response(nonce) {
      const exported = hmac(hmac(secret, LABELS.exporter), LABELS.exported);
      const key = hmac(Buffer.concat([encapsulatedKey, nonce]), exported);
      return cipher(hmac(key, LABELS.responseKey), hmac(key, LABELS.responseNonce));
    },
  };
}

export function encapsulate(): Exchange {
  const secret = random(32);
  return exchange(x25519(secret, RECIPIENT), x25519(secret));
}

export function decapsulate(encapsulatedKey: Buffer): Exchange {
  return exchange(x25519(RECIPIENT_SECRET, encapsulatedKey), encapsulatedKey);
}
