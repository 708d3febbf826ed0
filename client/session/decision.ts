import {
  type ActaEnvelope,
  checkAge,
  LIVE_MAX_AGE_SECONDS,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { toHex } from '../../protocol/bytes.js';
import { AirlockError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { type RefusalError, retryAfterOf } from '../../protocol/remote/refusal.js';
import { base64urlBytes } from '../../protocol/schema.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import type { Trust } from '../../verifier/trust.js';
import { readHeader } from './collect.js';
import type { Sent } from './send.js';

/** In base64url it fills the 4 KB that all of a reply's headers may have. */
const MAX_ENVELOPE_BYTES = 3072;
/** The longest period of a policy's rate limit. */
const DAY_SECONDS = 86_400;

export function addDecision(refusal: RefusalError, sent: Sent, trust: Trust, now: number): void {
  refusal.envelope = signedDecision(sent, trust, now);
  if (refusal.envelope?.payload.decision === 'rate_limit')
    refusal.retryAfter = retryAfterOf(sent.reply.headers, DAY_SECONDS);
}

/** The decision that came with a refusal, if a trusted key signed it for this very request. */
function signedDecision(
  { reply, nonce }: Sent,
  trust: Trust,
  now: number,
): ActaEnvelope | undefined {
  try {
    const envelope = readEnvelope(
      readHeader(reply.headers, HEADERS.envelope, base64urlBytes(0, MAX_ENVELOPE_BYTES)),
    );
    verifyEnvelope(envelope, trust.actaKeys);
    checkAge(envelope, now, LIVE_MAX_AGE_SECONDS);
    return envelope.payload.nonce === toHex(nonce) ? envelope : undefined;
  } catch (error) {
    if (error instanceof AirlockError) return undefined;
    throw error;
  }
}
