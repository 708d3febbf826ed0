import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { base64url } from '../protocol/bytes.js';
import { es256Signer } from '../protocol/crypto/es256.js';
import { ed25519Signer, type Signer } from '../protocol/crypto/index.js';
import { InputError, messageOf } from '../protocol/errors.js';
import { readOrCreateSecret } from './files.js';

/** Reads a PKCS #8 PEM key, on Ed25519 or P-256. If there is no file, makes an Ed25519 one. */
export async function loadSigner(path: string): Promise<Signer> {
  const pem = await readOrCreateSecret(path, () =>
    generateKeyPairSync('ed25519').privateKey.export({ format: 'pem', type: 'pkcs8' }).toString(),
  );
  return parseSigner(pem, path);
}

export function parseSigner(pem: Uint8Array, path: string): Signer {
  try {
    const { crv, d = '' } = createPrivateKey(Buffer.from(pem)).export({ format: 'jwk' });
    if (crv === 'Ed25519') return ed25519Signer(base64url.decode(d));
    if (crv === 'P-256') return es256Signer(base64url.decode(d));
    throw new Error('it is on neither Ed25519 nor P-256');
  } catch (cause) {
    throw new InputError(
      'KEY_INVALID',
      `${path} is not a usable private key: ${messageOf(cause)}`,
      { cause },
    );
  }
}
