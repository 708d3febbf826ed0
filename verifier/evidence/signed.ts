import type { Attestation, PlatformName } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { recentResults } from '../../protocol/cache.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import { verifyToken } from './confidential-space.js';
import type { VerifiedEvidence } from './evidence.js';
import { verifyNitroDocument } from './nitro.js';
import { verifyQuote } from './tdx/quote.js';

const REMEMBERED = 16;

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

/**
 * `verifySigned` for a client, whose answers all name the same few pieces of standing evidence.
 * The result depends on these arguments alone: whatever needs a clock or a policy is checked after it.
 */
export function rememberingSigned(): typeof verifySigned {
  const recall = recentResults<Promise<VerifiedEvidence>>(REMEMBERED);
  return (platform, signed, roots, at) => {
    const hashes = [signed.evidence, signed.collateral].map(
      (bytes) => bytes && toHex(sha256(bytes)),
    );
    // Copies, since the result can point into them and the caller is given the originals.
    const own = (): typeof signed => ({
      evidence: new Uint8Array(signed.evidence),
      collateral: signed.collateral && new Uint8Array(signed.collateral),
    });
    return recall(JSON.stringify([platform, hashes, roots, at]), () =>
      verifySigned(platform, own(), roots, at),
    );
  };
}
