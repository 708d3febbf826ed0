// Appraisal of an enclave, and of receipts against it. The relay, the client and verifyBundle share it.
import { type AirClaims, REGISTERS } from '../protocol/air/claims.js';
import { type ParsedReceipt, parseReceipt, verifyReceiptSignature } from '../protocol/air/parse.js';
import {
  checkHashed,
  checkModelHash,
  checkPlatform,
  checkSecurityMode,
} from '../protocol/air/policy.js';
import { validateClaims } from '../protocol/air/validate.js';
import type { Attestation } from '../protocol/attestation.js';
import { toHex } from '../protocol/bytes.js';
import { PolicyError, VerificationError } from '../protocol/errors.js';
import { bindingOf, decodeIdentity, type Identity, policyVersion } from '../protocol/identity.js';
import { CLOCK_SKEW_MS, formatTime } from '../protocol/time.js';
import type { VerifiedEvidence } from './evidence/evidence.js';
import { checkEnclave, checkHardware, EVIDENCE_CHECKS, platformTrust } from './evidence/policy.js';
import { verifySigned } from './evidence/signed.js';
import { Checklist, type Steps } from './report.js';
import type { Trust } from './trust.js';

export const ENCLAVE_CHECKS = { ...EVIDENCE_CHECKS, keys: 'Keys', model: 'Model' } as const;

/** How old evidence may be when it is the answer to a challenge. */
const MAX_CHALLENGE_AGE_MS = 5 * 60_000;

export interface Challenge {
  value: Uint8Array;
  now: number;
}

/** An enclave that the trust file accepts. */
export interface TrustedEnclave {
  attestation: Attestation;
  identity: Identity;
  evidence: VerifiedEvidence;
}

/** Throws unless `trust` accepts the enclave. Standing evidence comes with no `challenge`. */
export async function appraiseEnclave(
  attestation: Attestation,
  trust: Trust,
  challenge?: Challenge,
  checks: Steps<keyof typeof ENCLAVE_CHECKS> = new Checklist(ENCLAVE_CHECKS),
): Promise<TrustedEnclave> {
  const evidence = await checkHardware(checks, attestation.platform, () => {
    const { platform, roots } = platformTrust(trust, attestation.platform);
    // A quote has no date, so only its collateral can show that an answer to a challenge is current.
    const at = platform === 'tdx' ? challenge?.now : undefined;
    return verifySigned(platform, attestation, roots, at);
  });
  await checkEnclave(checks, evidence, platformTrust(trust, attestation.platform));
  const identity = await checks.run(
    'keys',
    () => checkIdentity(attestation.identity, evidence, challenge),
    "The evidence vouches for the enclave's signing key, encryption key and settings.",
  );
  await checks.run(
    'model',
    () => checkModelHash(identity, trust.models),
    `The enclave loaded ${JSON.stringify(identity.model_id)}, whose hash the trust file pins.`,
  );
  if (identity.settings.plaintext) {
    checks.warn(
      'The enclave also accepts unencrypted requests, so a proof does not show that its request was encrypted.',
    );
  }
  return { attestation, identity, evidence };
}

function checkIdentity(
  encoded: Uint8Array,
  evidence: VerifiedEvidence,
  challenge: Challenge | undefined,
): Identity {
  const identity = decodeIdentity(encoded);
  evidence.checkBinding(bindingOf(encoded, identity.signing_key, challenge?.value));
  checkSecurityMode(identity, evidence.simulated ? 'evaluation' : 'production');
  // Certificates are checked at the evidence's own time, which an expired key could backdate.
  if (challenge && evidence.issuedAt !== undefined) {
    const age = challenge.now - evidence.issuedAt;
    if (!(age >= -CLOCK_SKEW_MS && age <= MAX_CHALLENGE_AGE_MS)) {
      const message = `the evidence is dated ${formatTime(evidence.issuedAt)}, but it is now ${formatTime(challenge.now)}`;
      throw new PolicyError('EVIDENCE_STALE', message);
    }
  }
  return identity;
}

/** AIR's layers 1 to 3 under the enclave's key, and every claim that the enclave's attestation fixes. */
export function verifyEnclaveReceipt(receipt: Uint8Array, enclave: TrustedEnclave): AirClaims {
  return verifyParsedReceipt(parseReceipt(receipt, { strict: true }), enclave);
}

/** The same from layer 2 on. */
export function verifyParsedReceipt(parsed: ParsedReceipt, enclave: TrustedEnclave): AirClaims {
  verifyReceiptSignature(parsed, enclave.identity.signing_key);
  const claims = validateClaims(parsed.claims);
  checkHashed(claims, 'evidence', enclave.attestation.evidence);
  checkAgainstEvidence(claims, enclave.evidence);
  checkAgainstIdentity(claims, enclave.identity);
  return claims;
}

function checkAgainstEvidence(claims: AirClaims, evidence: VerifiedEvidence): void {
  checkPlatform(claims, evidence.measurementType);
  for (const name of REGISTERS) {
    const value = claims.enclave_measurements[name];
    if (value !== undefined && toHex(value) !== evidence.register(name)) {
      throw new VerificationError(
        'MEASUREMENT_MISMATCH',
        `the receipt's ${name} differs from the evidence's`,
      );
    }
  }
  const issued = claims.iat * 1000;
  if (issued < evidence.notBefore - CLOCK_SKEW_MS || issued > evidence.expiresAt) {
    const span = `${formatTime(evidence.notBefore)} to ${formatTime(evidence.expiresAt)}`;
    throw new PolicyError(
      'EVIDENCE_STALE',
      `the receipt is dated ${formatTime(issued)}, but its evidence covers ${span}`,
    );
  }
}

function checkAgainstIdentity(claims: AirClaims, identity: Identity): void {
  checkModelHash(claims, [identity.model_hash]);
  checkSecurityMode(claims, identity.security_mode);
  const fixed = {
    iss: identity.issuer,
    model_id: identity.model_id,
    model_version: identity.model_version,
    model_hash_scheme: identity.model_hash_scheme,
    policy_version: policyVersion(identity),
  };
  for (const name of Object.keys(fixed) as (keyof typeof fixed)[]) {
    if (claims[name] !== fixed[name]) {
      throw new VerificationError(
        'IDENTITY_MISMATCH',
        `the receipt's ${name} differs from the attested one`,
      );
    }
  }
}
