import { CipherSuite } from 'hpke';
import { hpkeParts } from '#crypto';
import { utf8 } from '../bytes.js';
import { decryptFailed, frameBody, openBody } from './body.js';
import type { ResponseSecret } from './response.js';

/** DHKEM(X25519, HKDF-SHA256), HKDF-SHA256 and AES-256-GCM. */
const suite = new CipherSuite(hpkeParts.kem, hpkeParts.kdf, hpkeParts.aead);
const info = utf8('ehbp request');
const EXPORT_LABEL = utf8('ehbp response');
/** Anyone can seal a request, and each of its chunks costs a decryption. */
const MAX_CHUNKS = 4096;

export interface Exchange {
  body: Uint8Array;
  secret: ResponseSecret;
}

/** The server's side of EHBP. Its private key cannot be exported. */
export interface Recipient {
  readonly publicKey: Uint8Array;
  openRequest(encapsulatedKey: Uint8Array, body: Uint8Array): Promise<Exchange>;
}

/**
 * Makes a server's key pair, which opens the requests that are sealed to it.
 * @example
 * ```js
 * import { generateRecipient, sealRequest } from 'airlock-tee/ehbp';
 * const recipient = await generateRecipient();
 * const sent = await sealRequest(recipient.publicKey, plaintext);
 * const { body, secret } = await recipient.openRequest(sent.secret.encapsulatedKey, sent.body);
 * ```
 */
export async function generateRecipient(): Promise<Recipient> {
  const keys = await suite.GenerateKeyPair(false);
  return {
    publicKey: await suite.SerializePublicKey(keys.publicKey),
    async openRequest(encapsulatedKey, ciphertext) {
      const context = await suite
        .SetupRecipient(keys, encapsulatedKey, { info })
        .catch((cause: unknown) => {
          throw decryptFailed(cause);
        });
      const body = await openBody(ciphertext, (chunk) => context.Open(chunk), MAX_CHUNKS);
      const exportedSecret = await context.Export(EXPORT_LABEL, suite.AEAD.Nk);
      return { body, secret: { exportedSecret, encapsulatedKey } };
    },
  };
}

/**
 * Encrypts a request body to the server's X25519 key.
 * @example
 * ```js
 * import { sealRequest } from 'airlock-tee/ehbp';
 * const { body, secret } = await sealRequest(publicKey, new TextEncoder().encode('{}'));
 * // Send `body` and `secret.encapsulatedKey` only. Keep `secret` for `openResponse`.
 * ```
 */
export async function sealRequest(publicKey: Uint8Array, plaintext: Uint8Array): Promise<Exchange> {
  const key = await suite.DeserializePublicKey(publicKey);
  const { ctx, encapsulatedSecret } = await suite.SetupSender(key, { info });
  const body = frameBody(await ctx.Seal(plaintext));
  const exportedSecret = await ctx.Export(EXPORT_LABEL, suite.AEAD.Nk);
  return { body, secret: { exportedSecret, encapsulatedKey: encapsulatedSecret } };
}
