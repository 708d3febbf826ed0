import { hpkeParts } from '#crypto';
import { concat, EMPTY, utf8, view } from '../bytes.js';
import { frameBody, openBody } from './body.js';

export const RESPONSE_NONCE_BYTES = 32;

const kdf = hpkeParts.kdf();
const aead = hpkeParts.aead();
const LABELS = { key: utf8('key'), nonce: utf8('nonce') };

/** What both ends keep from a request in order to protect its response. */
export interface ResponseSecret {
  exportedSecret: Uint8Array;
  encapsulatedKey: Uint8Array;
}

/** EHBP section 4.4.1. */
export async function deriveResponseKeys(
  secret: ResponseSecret,
  responseNonce: Uint8Array,
): Promise<{ key: Uint8Array; nonce: Uint8Array }> {
  const prk = await kdf.Extract(
    concat(secret.encapsulatedKey, responseNonce),
    secret.exportedSecret,
  );
  return {
    key: await kdf.Expand(prk, LABELS.key, aead.Nk),
    nonce: await kdf.Expand(prk, LABELS.nonce, aead.Nn),
  };
}

/**
 * Encrypts the response to a request. `responseNonce` must be fresh: the host can replay a request,
 * and with it the secret.
 * @example
 * ```js
 * import { RESPONSE_NONCE_BYTES, sealResponse } from 'airlock-tee/ehbp';
 * const nonce = crypto.getRandomValues(new Uint8Array(RESPONSE_NONCE_BYTES));
 * const body = await sealResponse(secret, nonce, plaintext); // Send `nonce` with it.
 * ```
 */
export async function sealResponse(
  secret: ResponseSecret,
  responseNonce: Uint8Array,
  plaintext: Uint8Array,
): Promise<Uint8Array> {
  return (await responseChunks(secret, responseNonce)).seal(plaintext);
}

/**
 * Decrypts a response. EHBP has no end marker, so whole chunks may be missing from its end.
 * @example
 * ```js
 * import { openResponse } from 'airlock-tee/ehbp';
 * const plaintext = await openResponse(secret, nonce, body);
 * ```
 */
export async function openResponse(
  secret: ResponseSecret,
  responseNonce: Uint8Array,
  body: Uint8Array,
): Promise<Uint8Array> {
  return openBody(body, (await responseChunks(secret, responseNonce)).open);
}

/** One end of a response. Each call takes the next chunk, so one that is out of place does not open. */
export interface ResponseChunks {
  /** Gives the chunk with its length before it. */
  seal(plaintext: Uint8Array): Promise<Uint8Array>;
  open(ciphertext: Uint8Array): Promise<Uint8Array>;
}

export async function responseChunks(
  secret: ResponseSecret,
  responseNonce: Uint8Array,
): Promise<ResponseChunks> {
  const { key, nonce } = await deriveResponseKeys(secret, responseNonce);
  let sequence = 0;
  const next = (): Uint8Array => chunkNonce(nonce, sequence++);
  return {
    seal: async (plaintext) => frameBody(await aead.Seal(key, next(), EMPTY, plaintext)),
    open: (ciphertext) => aead.Open(key, next(), EMPTY, ciphertext),
  };
}

function chunkNonce(base: Uint8Array, sequence: number): Uint8Array {
  const nonce = Uint8Array.from(base);
  const tail = view(nonce.subarray(-4));
  tail.setUint32(0, tail.getUint32(0) ^ sequence);
  return nonce;
}
