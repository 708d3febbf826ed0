// Certificate path validation (RFC 5280 section 6.1) for the fixed chains that evidence carries.
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, PolicyError, VerificationError } from '../../protocol/errors.js';
import { CLOCK_SKEW_MS, formatTime } from '../../protocol/time.js';
import { type Certificate, isSignedBy, parseCertificate } from './certificate.js';

const MAX_CHAIN_LENGTH = 8;

export interface Chain {
  /** The root's SHA-256 fingerprint. */
  root: string;
  leaf: Certificate;
}

/** Verifies `chain`, root first, as of `at`. Its root must have one of the fingerprints in `roots`. */
export function verifyChain(
  chain: readonly Uint8Array[],
  roots: readonly string[],
  at: number,
): Chain {
  if (!Number.isFinite(at)) throw new InputError('USAGE', 'the time of the check is not a number');
  const [rootDer, ...rest] = chain;
  if (rootDer === undefined || rest.length === 0 || chain.length > MAX_CHAIN_LENGTH) {
    throw invalid(`the chain has ${chain.length} certificates, not 2 to ${MAX_CHAIN_LENGTH}`);
  }
  const root = toHex(sha256(rootDer));
  let issuer = parseCertificate(rootDer);
  if (!roots.includes(root)) {
    throw new PolicyError(
      'UNTRUSTED_ROOT',
      `the root certificate ${label(issuer)} (SHA-256 ${root}) is not a trusted one`,
    );
  }
  checkDates(issuer, at);
  for (const [index, der] of rest.entries()) {
    const certificate = parseCertificate(der);
    checkIssued(certificate, issuer, rest.length - 1 - index);
    checkDates(certificate, at);
    issuer = certificate;
  }
  const leaf = issuer;
  if (leaf.isCa || !leaf.keyUsage.includes('digitalSignature')) {
    throw invalid(`the certificate ${label(leaf)} is not one for signing evidence`);
  }
  return { root, leaf };
}

function checkIssued(
  certificate: Certificate,
  issuer: Certificate,
  authoritiesBelow: number,
): void {
  if (!issuer.isCa || !issuer.keyUsage.includes('keyCertSign')) {
    throw invalid(`the certificate ${label(issuer)} may not issue certificates`);
  }
  if (!(authoritiesBelow <= issuer.maxPathLength)) {
    throw invalid(`the chain is longer than ${label(issuer)} allows`);
  }
  if (certificate.issuer !== issuer.subject || !isSignedBy(certificate.signed, issuer)) {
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

function label({ name }: Certificate): string {
  return JSON.stringify(name);
}

function invalid(message: string): VerificationError {
  return new VerificationError('CERT_CHAIN_INVALID', message);
}
