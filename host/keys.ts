import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { base64url } from '../protocol/bytes.js';
import { es256Signer } from '../protocol/crypto/es256.js';
import { ed25519Signer, type Signer } from '../protocol/crypto/index.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { decodeText } from '../verifier/text.js';
import { readOrCreateSecret } from './files.js';

interface PrivateKey {
  signer: Signer;
  secret: Uint8Array;
}

/** Reads a PKCS #8 PEM key, on Ed25519 or P-256. If there is no file, makes an Ed25519 one. */
export async function loadSigner(path: string): Promise<Signer> {
  return (await loadSecret(path)).signer;
}

/** The same, with the key's own 32 bytes. */
export async function loadSecret(path: string): Promise<PrivateKey> {
  return parseKey(await readOrCreateSecret(path, newPrivateKey), path);
}

export function newPrivateKey(): string {
  const { privateKey } = generateKeyPairSync('ed25519');
  return privateKey.export({ format: 'pem', type: 'pkcs8' }).toString();
}

export function parseSigner(pem: Uint8Array, path: string): Signer {
  return parseKey(pem, path).signer;
}

function parseKey(pem: Uint8Array, path: string): PrivateKey {
  const text = decodeText(pem)?.replace(/\r\n?/g, '\n') ?? '';
  try {
    const { crv, d = '' } = createPrivateKey(text).export({ format: 'jwk' });
    const secret = base64url.decode(d);
    if (crv === 'Ed25519') return { signer: ed25519Signer(secret), secret };
    if (crv === 'P-256') return { signer: es256Signer(secret), secret };
    throw new Error('it is on neither Ed25519 nor P-256');
  } catch (cause) {
    throw new InputError(
      'KEY_INVALID',
      `${path} is not a usable private key: ${messageOf(cause)}`,
      { cause },
    );
  }
}
