import { concat } from './bytes.js';
import { encodeCbor } from './cbor.js';
import { TALLY_HEADER } from './tally.js';

export type EntryKind = 'attestation' | 'receipt' | 'envelope' | 'tally';

/** Tag 18, an array of four, and the protected header. */
const TALLY_START = concat(Uint8Array.of(0xd2, 0x84), encodeCbor(TALLY_HEADER));

/** Tells by its first bytes which parser an entry is for. That parser decides whether it is one. */
export function entryKind(entry: Uint8Array): EntryKind {
  if (entry[0] === '{'.charCodeAt(0)) return 'envelope';
  if (entry[0] !== TALLY_START[0]) return 'attestation';
  return TALLY_START.every((byte, at) => byte === entry[at]) ? 'tally' : 'receipt';
}
