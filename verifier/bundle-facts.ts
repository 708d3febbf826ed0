// What a bundle proves, as plain values that JSON can hold.
import { parseReceipt } from '../protocol/air/parse.js';
import { validateClaims } from '../protocol/air/validate.js';
import type { Bundle } from '../protocol/bundle.js';
import { toHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { decodeIdentity } from '../protocol/identity.js';
import { decodeInclusionReceipt } from '../protocol/mmr/inclusion-receipt.js';
import { leafCount } from '../protocol/mmr/indices.js';
import { formatTime } from '../protocol/time.js';
import { type Decider, deciderOf } from './acta/decider.js';
import type { Cosigner } from './witnesses.js';

/** Hashes, ids and the nonce are in hex. */
export interface BundleFacts {
  /** When the enclave signed the receipt, in RFC 3339. */
  time: string;
  model: string;
  modelVersion: string;
  modelHash: string;
  requestHash: string;
  responseHash: string;
  receiptId: string;
  /** The name of the receipt's entry in the log. */
  receiptHash: string;
  /** The number of that entry. */
  logEntry: number;
  /** The receipt's place among those of its enclave. */
  sequence: number;
  nonce: string | null;
  /** SHA-256 of the enclave's signing key. */
  enclave: string;
  issuer: string;
  platform: string;
  securityMode: string;
  /** On the operator's word. Null if the caller was anonymous, or if the decision hides the name. */
  caller: string | null;
  callerTier: string | null;
  decision: string;
  /** Unless it is `policy`, no policy made the decision. */
  decidedBy: Decider;
  /** Who cosigned a checkpoint that holds it. Rely only on those that are `verified`. */
  cosigners: Cosigner[];
}

/** This checks nothing, so `bundle` must have been verified. */
export function factsOf(bundle: Bundle, cosigners: Cosigner[]): BundleFacts {
  const claims = validateClaims(parseReceipt(bundle.receipt).claims);
  const { payload } = bundle.envelope;
  const text = (value: unknown): string | null => (typeof value === 'string' ? value : null);
  return {
    time: formatTime(claims.iat * 1000),
    model: claims.model_id,
    modelVersion: claims.model_version,
    modelHash: toHex(claims.model_hash),
    requestHash: toHex(claims.request_hash),
    responseHash: toHex(claims.response_hash),
    receiptId: toHex(claims.cti),
    receiptHash: toHex(sha256(bundle.receipt)),
    logEntry: Number(leafCount(decodeInclusionReceipt(bundle.inclusion.receipt).proofs[0].index)),
    sequence: Number(claims.sequence_number),
    nonce: claims.eat_nonce ? toHex(claims.eat_nonce) : null,
    enclave: toHex(sha256(decodeIdentity(bundle.identity).signing_key)),
    issuer: claims.iss,
    platform: bundle.platform,
    securityMode: claims.security_mode,
    caller: text(payload.agent_id),
    callerTier: text(payload.agent_tier),
    decision: String(payload.decision),
    decidedBy: deciderOf(payload),
    cosigners,
  };
}
