import { toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { PolicyError, VerificationError } from '../errors.js';
import { isJsonObject, type JsonObject } from '../json.js';
import type { ActaEnvelope, Statement } from './envelope.js';
import { DECISION, type Tier } from './receipt-types.js';

export type Verdict = {
  decision: 'allow' | 'deny' | 'rate_limit';
  reason?: string | undefined;
  required_tier?: Tier | undefined;
};

/** An access decision (section 3.1), before it has a time and a place in a chain. */
export type DecisionFields = JsonObject & Verdict & { tool_name: string };

/** Ties the decision that allowed an inference to that inference's model and AIR receipt. */
export function allowance(decided: JsonObject, model: string, receipt: Uint8Array): Statement {
  // Not a spread, which V8 takes many times as long to add members to.
  return Object.assign({}, decided, {
    type: DECISION,
    tool_name: model,
    decision: 'allow',
    payload_digest: { hash: toHex(sha256(receipt)), size: receipt.length },
  });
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
