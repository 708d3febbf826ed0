// Rules that TDX and Confidential Space share.
import { PolicyError, VerificationError } from '../../protocol/errors.js';
import type { EvidencePolicy } from './evidence.js';

export function checkTcbStatus(
  status: string,
  advisories: readonly string[],
  { allowTcb = [] }: EvidencePolicy,
): void {
  const listed = advisories.length > 0 ? ` (${advisories.join(', ')})` : '';
  if (status === 'Revoked') {
    throw new VerificationError('TCB_REVOKED', `the platform's TCB has been revoked${listed}`);
  }
  if (status !== 'UpToDate' && !allowTcb.some((allowed) => allowed === status)) {
    const message = `the platform's TCB status is ${status}${listed}, which is not an allowed one`;
    throw new PolicyError('TCB_NOT_ACCEPTED', message);
  }
}

/** The challenge is inside the identity's digest, so a wrong one cannot be told from a wrong identity. */
export function checkBound(bound: { signingKey: boolean; identity: boolean }): void {
  if (!bound.signingKey) {
    const message = "the evidence is for another enclave's signing key";
    throw new VerificationError('SIGNING_KEY_NOT_BOUND', message);
  }
  if (!bound.identity) {
    const message = 'the evidence vouches for another identity, or answers another challenge';
    throw new VerificationError('IDENTITY_NOT_BOUND', message);
  }
}
