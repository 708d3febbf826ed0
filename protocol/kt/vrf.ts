// ECVRF with try-and-increment (RFC 9381 section 5), over noble's point arithmetic.
import type { CurvePoint } from '@noble/curves/abstract/curve.js';
import { concat, equal } from '../bytes.js';

export interface VrfProver {
  readonly publicKey: Uint8Array;
  /** The output alone, at a third of the cost of a proof. */
  hash(alpha: Uint8Array): Uint8Array;
  prove(alpha: Uint8Array): { proof: Uint8Array; output: Uint8Array };
}

export interface Vrf {
  readonly proofLength: number;
  prover(secretKey: Uint8Array): VrfProver;
  /** Section 5.4.5: a key of small order would let its holder choose outputs. */
  validateKey(publicKey: Uint8Array): boolean;
  /** The output, or undefined if the proof or the key is invalid. */
  verify(publicKey: Uint8Array, alpha: Uint8Array, proof: Uint8Array): Uint8Array | undefined;
}

/** What section 5.5 fixes for one suite. */
export interface VrfParameters<P> {
  suiteString: number;
  base: P;
  order: bigint;
  pointLength: number;
  hash(data: Uint8Array): Uint8Array;
  /** Throws on anything but the one canonical encoding of a point. */
  stringToPoint(bytes: Uint8Array): P;
  hashToPointString(hash: Uint8Array): Uint8Array;
  stringToInt(bytes: Uint8Array): bigint;
  intToString(value: bigint, length: number): Uint8Array;
  expandKey(secretKey: Uint8Array): { x: bigint; nonce(hString: Uint8Array): bigint };
}

const CHALLENGE_LENGTH = 16;
const SCALAR_LENGTH = 32;

/** @internal Kept out of the published types, where the curves' own would fail a strict check. */
export function ecvrf<P extends CurvePoint<bigint, P>>(suite: VrfParameters<P>): Vrf {
  const { base, order, pointLength } = suite;
  const proofLength = pointLength + CHALLENGE_LENGTH + SCALAR_LENGTH;

  const hashAs = (domain: number, ...parts: Uint8Array[]): Uint8Array =>
    suite.hash(concat(Uint8Array.of(suite.suiteString, domain), ...parts, Uint8Array.of(0)));

  function toPoint(bytes: Uint8Array): P | undefined {
    try {
      return bytes.length === pointLength ? suite.stringToPoint(bytes) : undefined;
    } catch {
      return undefined;
    }
  }

  function toKey(publicKey: Uint8Array): P | undefined {
    const Y = toPoint(publicKey);
    return Y && !Y.clearCofactor().is0() ? Y : undefined;
  }

  function encodeToCurve(publicKey: Uint8Array, alpha: Uint8Array): P {
    for (let counter = 0; ; counter++) {
      const hash = hashAs(1, publicKey, alpha, Uint8Array.of(counter));
      const H = toPoint(suite.hashToPointString(hash))?.clearCofactor();
      if (H && !H.is0()) return H;
    }
  }

  const challenge = (...points: P[]): Uint8Array =>
    hashAs(2, ...points.map((point) => point.toBytes())).subarray(0, CHALLENGE_LENGTH);

  const gammaToHash = (Gamma: P): Uint8Array => hashAs(3, Gamma.clearCofactor().toBytes());

  return {
    proofLength,
    validateKey: (publicKey) => toKey(publicKey) !== undefined,

    prover(secretKey) {
      const { x, nonce } = suite.expandKey(secretKey);
      const Y = base.multiply(x);
      const publicKey = Y.toBytes();
      return {
        publicKey,
        hash: (alpha) => gammaToHash(encodeToCurve(publicKey, alpha).multiply(x)),
        prove(alpha) {
          const H = encodeToCurve(publicKey, alpha);
          const Gamma = H.multiply(x);
          const k = nonce(H.toBytes());
          const c = challenge(Y, H, Gamma, base.multiply(k), H.multiply(k));
          const s = (k + suite.stringToInt(c) * x) % order;
          const proof = concat(Gamma.toBytes(), c, suite.intToString(s, SCALAR_LENGTH));
          return { proof, output: gammaToHash(Gamma) };
        },
      };
    },

    verify(publicKey, alpha, proof) {
      if (proof.length !== proofLength) return undefined;
      const Y = toKey(publicKey);
      const Gamma = toPoint(proof.subarray(0, pointLength));
      const cString = proof.subarray(pointLength, -SCALAR_LENGTH);
      const c = suite.stringToInt(cString);
      const s = suite.stringToInt(proof.subarray(-SCALAR_LENGTH));
      if (!Y || !Gamma || s >= order) return undefined;
      const H = encodeToCurve(publicKey, alpha);
      const U = base.multiplyUnsafe(s).subtract(Y.multiplyUnsafe(c));
      const V = H.multiplyUnsafe(s).subtract(Gamma.multiplyUnsafe(c));
      // No honest nonce is zero, and P-256 has no fixed-length encoding of the identity.
      if (U.is0() || V.is0()) return undefined;
      return equal(cString, challenge(Y, H, Gamma, U, V)) ? gammaToHash(Gamma) : undefined;
    },
  };
}
