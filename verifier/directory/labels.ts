// The labels that Airlock itself gives a meaning to.
import { utf8 } from '../../protocol/bytes.js';

/** The signed list of releases. */
export const RELEASES_LABEL: Uint8Array = utf8('airlock/releases');

/** The relay's log and Acta keys, as JSON. */
export const RELAY_KEYS_LABEL: Uint8Array = utf8('airlock/relay-keys');

/**
 * Version 0 is the enclave's identity, and any later version revokes it. A label's versions only
 * grow, so nobody can take a revocation back.
 */
export function enclaveLabel(id: string): Uint8Array {
  return utf8(`airlock/enclaves/${id}`);
}
