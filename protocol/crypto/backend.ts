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
  sha256(data: Uint8Array): Uint8Array;
  ed25519Signer(seed: Uint8Array): Signer;
  /** Strict: S below L, canonical points, no small-order key or R, the cofactorless equation. */
  ed25519Verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
  /** Takes r‖s and an uncompressed point. High S is accepted, since Nitro hardware emits it. */
  ecdsaVerify(
    curve: EcdsaCurve,
    signature: Uint8Array,
    message: Uint8Array,
    publicKey: Uint8Array,
  ): boolean;
}
