import type { Attestation, PlatformName } from '../../protocol/attestation.js';
import { VerificationError } from '../../protocol/errors.js';
import { verifyToken } from './confidential-space.js';
import type { VerifiedEvidence } from './evidence.js';
import { verifyNitroDocument } from './nitro.js';
import { verifyQuote } from './tdx/quote.js';

/** Follows the evidence's signatures to one of `roots`, as of `at` or else of its own time. */
export async function verifySigned(
  platform: PlatformName,
  { evidence, collateral }: Pick<Attestation, 'evidence' | 'collateral'>,
  roots: readonly string[],
  at: number | undefined,
): Promise<VerifiedEvidence> {
  if (platform === 'tdx') {
    if (collateral !== undefined) return verifyQuote(evidence, collateral, roots, at);
    throw new VerificationError('COLLATERAL_MISMATCH', 'the TDX quote comes with no collateral');
  }
  if (collateral !== undefined) {
    throw new VerificationError('COLLATERAL_MISMATCH', 'only a TDX quote comes with collateral');
  }
  return (platform === 'nitro' ? verifyNitroDocument : verifyToken)(evidence, roots, at);
}
