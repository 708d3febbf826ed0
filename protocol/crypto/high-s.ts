import { toHex } from '../bytes.js';

/** The order of P-256's group (SEC 2 section 2.4.2), halved. */
const HALF_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n >> 1n;

/** Anyone can negate an ES256 signature's S, which would give one signed statement two hashes. */
export function hasHighS(signature: Uint8Array): boolean {
  return BigInt(`0x0${toHex(signature.subarray(32, 64))}`) > HALF_ORDER;
}
