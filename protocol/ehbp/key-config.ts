import { concat } from '../bytes.js';

export const KEY_CONFIG_TYPE = 'application/ohttp-keys';

/** The problem type that tells a client to fetch the key again (EHBP section 5.4.2). */
export const KEY_CONFIG_PROBLEM = 'urn:ietf:params:ehbp:error:key-config';

/**
 * One key configuration (RFC 9458 section 3.1), with no length before it, as EHBP serves it.
 * @example
 * ```js
 * import { encodeKeyConfig, KEY_CONFIG_TYPE } from 'airlock-tee/ehbp';
 * const headers = { 'content-type': KEY_CONFIG_TYPE };
 * const response = new Response(encodeKeyConfig(recipient.publicKey), { headers });
 * ```
 */
export function encodeKeyConfig(publicKey: Uint8Array): Uint8Array {
  const keyIdAndKem = Uint8Array.of(0, 0x00, 0x20); // key 0, DHKEM(X25519, HKDF-SHA256)
  const suites = Uint8Array.of(0, 4, 0, 1, 0, 2); // 4 bytes: HKDF-SHA256, AES-256-GCM
  return concat(keyIdAndKem, publicKey, suites);
}
