// A receipt against the enclave that is said to have signed it.
import { type AirClaims, REGISTERS } from '../protocol/air/claims.js';
import {
  decodePayload,
  openReceipt,
  type ParsedReceipt,
  verifyReceiptSignature,
} from '../protocol/air/parse.js';
import {
  checkHashed,
  checkModelHash,
  checkPlatform,
  checkSecurityMode,
} from '../protocol/air/policy.js';
import { validateClaims } from '../protocol/air/validate.js';
import { equal, fromHex } from '../protocol/bytes.js';
import { sha256 } from '../protocol/crypto/index.js';
import { PolicyError, VerificationError } from '../protocol/errors.js';
import { type Identity, policyVersion } from '../protocol/identity.js';
import { CLOCK_SKEW_MS, formatTime } from '../protocol/time.js';
import type { TrustedEnclave } from './enclave.js';
import type { VerifiedEvidence } from './evidence/evidence.js';

/** AIR's layers 1 to 3 under the enclave's key, and every claim that the enclave's attestation fixes. */
export function verifyEnclaveReceipt(receipt: Uint8Array, enclave: TrustedEnclave): AirClaims {
  const opened = openReceipt(receipt);
  verifyReceiptSignature(opened, enclave.identity.signing_key);
  return checkClaims(decodePayload(opened, { strict: true }), enclave);
}

/** The same for an audit, which must read `attestation_doc_hash` to find the key. */
export function verifyParsedReceipt(parsed: ParsedReceipt, enclave: TrustedEnclave): AirClaims {
  verifyReceiptSignature(parsed, enclave.identity.signing_key);
  return checkClaims(parsed, enclave);
}

function checkClaims(parsed: ParsedReceipt, enclave: TrustedEnclave): AirClaims {
  const claims = validateClaims(parsed.claims, { strict: true });
  const expected = expectations(enclave);
  // The hash is worked out again only to say what is wrong.
  if (!equal(claims.attestation_doc_hash, expected.evidenceHash))
    checkHashed(claims, 'evidence', enclave.attestation.evidence);
  checkAgainstEvidence(claims, enclave.evidence, expected);
  checkAgainstIdentity(claims, enclave.identity, expected);
  return claims;
}

/** What is the same in all receipts under one attestation. */
interface Expectations {
  evidenceHash: Uint8Array;
  registers: (Uint8Array | undefined)[];
  claims: [name: keyof AirClaims, value: string][];
}

const known = new WeakMap<TrustedEnclave, Expectations>();

function expectations(enclave: TrustedEnclave): Expectations {
  const { attestation, evidence, identity } = enclave;
  const expected: Expectations = known.get(enclave) ?? {
    evidenceHash: sha256(attestation.evidence),
    registers: REGISTERS.map((name) => evidence.register(name)).map((hex) =>
      hex === undefined ? undefined : fromHex(hex),
    ),
    claims: [
      ['iss', identity.issuer],
      ['model_id', identity.model_id],
      ['model_version', identity.model_version],
      ['model_hash_scheme', identity.model_hash_scheme],
      ['policy_version', policyVersion(identity)],
    ],
  };
  known.set(enclave, expected);
  return expected;
}

function checkAgainstEvidence(
  claims: AirClaims,
  evidence: VerifiedEvidence,
  { registers }: Expectations,
): void {
  checkPlatform(claims, evidence.measurementType);
  for (const [at, name] of REGISTERS.entries()) {
    const [value, attested] = [claims.enclave_measurements[name], registers[at]];
    if (value !== undefined && !(attested && equal(value, attested))) {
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

function checkAgainstIdentity(claims: AirClaims, identity: Identity, expected: Expectations): void {
  checkModelHash(claims, [identity.model_hash]);
  checkSecurityMode(claims, identity.security_mode);
  for (const [name, value] of expected.claims) {
    if (claims[name] !== value) {
      throw new VerificationError(
        'IDENTITY_MISMATCH',
        `the receipt's ${name} differs from the attested one`,
      );
    }
  }
}
