import {
  type ActaEnvelope,
  checkAge,
  LIVE_MAX_AGE_SECONDS,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { toHex } from '../../protocol/bytes.js';
import { AirlockError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { base64urlBytes } from '../../protocol/schema.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import type { Trust } from '../../verifier/trust.js';
import { readHeader } from './collect.js';
import type { Sent } from './send.js';

/** The decision that came with a refusal, if a trusted key signed it for this very request. */
export function signedDecision(
  { reply, nonce }: Sent,
  trust: Trust,
  now: number,
): ActaEnvelope | undefined {
  try {
    const envelope = readEnvelope(readHeader(reply.headers, HEADERS.envelope, base64urlBytes()));
    verifyEnvelope(envelope, trust.actaKeys);
    checkAge(envelope, now, LIVE_MAX_AGE_SECONDS);
    return envelope.payload.nonce === toHex(nonce) ? envelope : undefined;
  } catch (error) {
    if (error instanceof AirlockError) return undefined;
    throw error;
  }
}
