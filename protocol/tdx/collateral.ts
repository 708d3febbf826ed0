// What Intel publishes about a family of platforms, as one JSON file in dcap-qvl's layout.
import * as v from 'valibot';
import { toHex, utf8 } from '../bytes.js';
import { parseAs } from '../errors.js';
import { parseJson } from '../json.js';
import { byteArray, conform, hexBytes, type Schema } from '../schema.js';

export const MAX_COLLATERAL_BYTES = 1 << 20;

/** Chains are PEM, leaf first. The two documents are the exact text that Intel signed. */
export interface Collateral {
  pck_crl_issuer_chain: string;
  /** DER or PEM. */
  root_ca_crl: Uint8Array;
  pck_crl: Uint8Array;
  tcb_info_issuer_chain: string;
  tcb_info: string;
  /** r‖s on P-256. */
  tcb_info_signature: Uint8Array;
  qe_identity_issuer_chain: string;
  qe_identity: string;
  qe_identity_signature: Uint8Array;
}

const hex = hexBytes(1);
const pem = v.pipe(v.string(), v.transform(utf8));

/** Tools write these fields as hex, as PEM, or as an array of numbers. */
const binary: Schema<Uint8Array> = v.lazy((input) => {
  if (Array.isArray(input)) return byteArray;
  return typeof input === 'string' && input.includes('-----') ? pem : hex;
});

const schema: Schema<Collateral> = v.object({
  pck_crl_issuer_chain: v.string(),
  root_ca_crl: binary,
  pck_crl: binary,
  tcb_info_issuer_chain: v.string(),
  tcb_info: v.string(),
  tcb_info_signature: binary,
  qe_identity_issuer_chain: v.string(),
  qe_identity: v.string(),
  qe_identity_signature: binary,
});

export function parseCollateral(file: string | Uint8Array): Collateral {
  return parseAs('COLLATERAL_MALFORMED', 'the collateral', () => {
    if (file.length > MAX_COLLATERAL_BYTES) throw new Error('it is too long');
    return conform(schema, parseJson(file));
  });
}

export function serializeCollateral(collateral: Collateral): Uint8Array {
  const entries = Object.entries(collateral).map(([name, value]) => [
    name,
    typeof value === 'string' ? value : toHex(value),
  ]);
  return utf8(JSON.stringify(Object.fromEntries(entries)));
}
