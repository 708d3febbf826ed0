export type EcdsaCurve = 'P-256' | 'P-384';

/** A private key that can be used but not read. */
export interface Signer {
  readonly algorithm: 'EdDSA' | 'ES256';
  /** 32 bytes for EdDSA; an uncompressed point for ES256. */
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

/** Both implementations give the same verdict on every input, and no verification throws. */
export interface CryptoBackend {
  readonly name: 'native' | 'portable';
  /**
   * The 32-byte hash of `data`.
   * @example
   * ```js
   * import { sha256 } from 'airlock-tee/crypto';
   * const hash = sha256(new TextEncoder().encode('hello'));
   * ```
   */
  sha256(data: Uint8Array): Uint8Array;
  /**
   * Makes a signer from a private key of 32 bytes.
   * @example
   * ```js
   * import { ed25519Signer, randomBytes } from 'airlock-tee/crypto';
   * const signature = ed25519Signer(randomBytes(32)).sign(message);
   * ```
   */
  ed25519Signer(seed: Uint8Array): Signer;
  /**
   * Strict: S below L, canonical points, no small-order key or R, the cofactorless equation.
   * @example
   * ```js
   * import { ed25519Verify } from 'airlock-tee/crypto';
   * ed25519Verify(signer.sign(message), message, signer.publicKey); // => true
   * ```
   */
  ed25519Verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
  /**
   * Takes r‖s and an uncompressed point. High S is accepted, since Nitro hardware emits it.
   * @example
   * ```js
   * import { ecdsaVerify } from 'airlock-tee/crypto';
   * if (!ecdsaVerify('P-256', signature, message, publicKey)) throw new Error('forged');
   * ```
   */
  ecdsaVerify(
    curve: EcdsaCurve,
    signature: Uint8Array,
    message: Uint8Array,
    publicKey: Uint8Array,
  ): boolean;
}
