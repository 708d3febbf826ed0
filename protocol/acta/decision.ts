import { toHex } from '../bytes.js';
import { type Signer, sha256 } from '../crypto/index.js';
import { PolicyError, VerificationError } from '../errors.js';
import { isJsonObject, type JsonObject } from '../json.js';
import { formatTime } from '../time.js';
import { type ActaEnvelope, signEnvelope } from './envelope.js';
import { DECISION, type Tier } from './receipt-types.js';

export type Verdict = {
  decision: 'allow' | 'deny' | 'rate_limit';
  reason?: string | undefined;
  required_tier?: Tier | undefined;
};

/** An access decision (section 3.1), before it has a time and a place in a chain. */
export type DecisionFields = JsonObject & Verdict & { tool_name: string };

export interface Allowance {
  /** The model's id, which stands as the draft's `tool_name`. */
  model: string;
  /** The AIR receipt of the inference that was allowed. */
  receipt: Uint8Array;
  reason: string;
  issuedAt: number;
  /** SHA-256 of the canonical form of the issuer's previous envelope. The first has none. */
  previous: Uint8Array | undefined;
}

/** Signs the access decision for one inference. */
export function signAllowance(allowance: Allowance, signer: Signer): ActaEnvelope {
  const { model, receipt, reason, issuedAt, previous } = allowance;
  return signEnvelope(
    {
      type: DECISION,
      tool_name: model,
      decision: 'allow',
      reason,
      payload_digest: { hash: toHex(sha256(receipt)), size: receipt.length },
      issued_at: formatTime(issuedAt),
      ...(previous && { previousReceiptHash: toHex(previous) }),
    },
    signer,
  );
}

/** Checks that an envelope, whose signature is verified, allows the inference of `receipt`. */
export function checkAllowance(
  { payload }: ActaEnvelope,
  model: string,
  receipt: Uint8Array,
): void {
  const digest = payload.payload_digest;
  if (
    !isJsonObject(digest) ||
    digest.hash !== toHex(sha256(receipt)) ||
    digest.size !== receipt.length
  ) {
    throw new VerificationError('ACTA_DIGEST_MISMATCH', 'the decision does not name this receipt');
  }
  if (payload.type !== DECISION || payload.decision !== 'allow' || payload.tool_name !== model) {
    throw new PolicyError('ACTA_NOT_ALLOWED', 'the envelope is not a decision to allow this model');
  }
}
