// Certificate path validation (RFC 5280 section 6.1) for the fixed chains that evidence carries.
import { equal, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, PolicyError, VerificationError } from '../../protocol/errors.js';
import { CLOCK_SKEW_MS, formatTime } from '../../protocol/time.js';
import { type Certificate, isSignedBy, label } from './certificate.js';

const MAX_CHAIN_LENGTH = 8;

export interface Chain {
  /** The root's SHA-256 fingerprint. */
  root: string;
  leaf: Certificate;
}

/** Verifies `chain`, root first, as of `at`. Its root must have one of the fingerprints in `roots`. */
export async function verifyChain(
  chain: readonly Certificate[],
  roots: readonly string[],
  at: number,
): Promise<Chain> {
  if (!Number.isFinite(at)) throw new InputError('USAGE', 'the time of the check is not a number');
  const [top, ...rest] = chain;
  if (top === undefined || rest.length === 0 || chain.length > MAX_CHAIN_LENGTH) {
    throw invalid(`the chain has ${chain.length} certificates, not 2 to ${MAX_CHAIN_LENGTH}`);
  }
  const root = checkRoot(top, roots);
  checkDates(top, at);
  let leaf = top;
  for (const [index, certificate] of rest.entries()) {
    await checkIssued(certificate, leaf, rest.length - 1 - index);
    checkDates(certificate, at);
    leaf = certificate;
  }
  // Google's leaves state no key usage, which RFC 5280 reads as any.
  if (leaf.isCa || leaf.keyUsage?.includes('digitalSignature') === false) {
    throw invalid(`the certificate ${label(leaf)} is not one for signing evidence`);
  }
  return { root, leaf };
}

/** Gives the fingerprint of a root that is among `roots`. */
export function checkRoot(certificate: Certificate, roots: readonly string[]): string {
  const root = toHex(sha256(certificate.der));
  if (roots.includes(root)) return root;
  throw new PolicyError(
    'UNTRUSTED_ROOT',
    `the root certificate ${label(certificate)} (SHA-256 ${root}) is not a trusted one`,
  );
}

async function checkIssued(
  certificate: Certificate,
  issuer: Certificate,
  authoritiesBelow: number,
): Promise<void> {
  if (!issuer.isCa || !issuer.keyUsage?.includes('keyCertSign')) {
    throw invalid(`the certificate ${label(issuer)} may not issue certificates`);
  }
  if (!(authoritiesBelow <= issuer.maxPathLength)) {
    throw invalid(`the chain is longer than ${label(issuer)} allows`);
  }
  if (
    !equal(certificate.issuer, issuer.subject) ||
    !(await isSignedBy(certificate.signed, issuer))
  ) {
    throw invalid(`the certificate ${label(certificate)} was not issued by ${label(issuer)}`);
  }
}

function checkDates(certificate: Certificate, at: number): void {
  const { notBefore, notAfter } = certificate;
  // A leaf can be seconds old, so a clock that is a little slow must not fail it.
  if (at < notBefore - CLOCK_SKEW_MS) {
    const message = `the certificate ${label(certificate)} starts at ${formatTime(notBefore)}, after ${formatTime(at)}`;
    throw new VerificationError('CERT_NOT_YET_VALID', message);
  }
  // notAfter is inclusive, and counts whole seconds.
  if (at >= notAfter + 1000) {
    const message = `the certificate ${label(certificate)} ended at ${formatTime(notAfter)}, before ${formatTime(at)}`;
    throw new VerificationError('CERT_EXPIRED', message);
  }
}

function invalid(message: string): VerificationError {
  return new VerificationError('CERT_CHAIN_INVALID', message);
}
