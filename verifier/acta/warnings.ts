import type { ActaEnvelope } from '../../protocol/acta/envelope.js';
import { optionalFieldFaults } from '../../protocol/acta/receipt-types.js';
import { deciderOf, WITHOUT_POLICY } from './decider.js';

const KEY_MEMBERS = ['public_key', 'verification_key', 'verification_jwk', 'jwk', 'pub'];

/** What a reader might wrongly believe of an envelope that verifies. */
export function envelopeWarnings(envelope: ActaEnvelope): string[] {
  const { payload, signature, ...outside } = envelope;
  const { alg: _alg, kid: _kid, sig: _sig, ...beside } = signature;
  const unsigned = Object.keys({ ...outside, ...beside });
  const warnings = optionalFieldFaults(payload).map(
    (fault) => `A field is not in the draft's form: ${fault}.`,
  );
  if (unsigned.length > 0) {
    const names = JSON.stringify(unsigned).slice(0, 200);
    warnings.push(`The signature does not cover these members: ${names}.`);
  }
  if (KEY_MEMBERS.some((name) => name in payload || unsigned.includes(name))) {
    warnings.push('The envelope carries a key of its own, which was ignored.');
  }
  if (payload.previousReceiptHash === null) {
    warnings.push('previousReceiptHash is null; the first envelope of a chain should omit it.');
  }
  // Other issuers need not name their policy, so only a stated reason counts here.
  const decider = deciderOf(payload);
  if (payload.decision === 'allow' && (decider === 'recovery' || decider === 'open-access'))
    warnings.push(WITHOUT_POLICY[decider]);
  return warnings;
}
