import { checkModelHash, checkSecurityMode } from '../protocol/air/policy.js';
import type { Attestation } from '../protocol/attestation.js';
import { toHex } from '../protocol/bytes.js';
import { PolicyError } from '../protocol/errors.js';
import { bindingOf, decodeIdentity, type Identity } from '../protocol/identity.js';
import { MODEL_HASH_VARIABLE } from '../protocol/model-register.js';
import { afresh, type Recall } from '../protocol/recall.js';
import type { Release } from '../protocol/releases.js';
import { CLOCK_SKEW_MS, formatTime } from '../protocol/time.js';

import type { VerifiedEvidence } from './evidence/evidence.js';
import { checkRecordedModel } from './evidence/model-register.js';
import {
  checkEnclave,
  checkHardware,
  EVIDENCE_CHECKS,
  matchesPins,
  platformTrust,
} from './evidence/policy.js';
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

/** All of a trust that an appraisal reads. */
type EnclaveTrust = Pick<Trust, 'platforms' | 'models' | 'releases'>;

/** An enclave that the trust file accepts. */
export interface TrustedEnclave {
  attestation: Attestation;
  identity: Identity;
  evidence: VerifiedEvidence;
  /** Whether it received its model at run time, and its hardware recorded the hash first. */
  modelRecorded?: boolean;
}

/** Throws unless `trust` accepts the enclave. Standing evidence comes with no `challenge`. */
export async function appraiseEnclave(
  attestation: Attestation,
  trust: EnclaveTrust,
  challenge?: Challenge,
  checks: Steps<keyof typeof ENCLAVE_CHECKS> = new Checklist(ENCLAVE_CHECKS),
): Promise<TrustedEnclave> {
  const signed = await checkHardware(checks, attestation.platform, () => {
    const { platform, roots } = platformTrust(trust, attestation.platform);
    // A quote has no date, so only its collateral can show that an answer to a challenge is current.
    const at = platform === 'tdx' ? challenge?.now : undefined;
    return verifySigned(platform, attestation, roots, at);
  });
  const evidence = { ...signed, statedModel: statedModel(attestation) };
  const policy = platformTrust(trust, attestation.platform);
  // That variable is held against the identity below.
  const allowEnvOverride = [...(policy.allowEnvOverride ?? []), MODEL_HASH_VARIABLE];
  await checkEnclave(checks, evidence, { ...policy, allowEnvOverride });
  const identity = await checks.run(
    'keys',
    () => checkIdentity(attestation.identity, evidence, challenge),
    "The evidence vouches for the enclave's signing key, encryption key and settings.",
  );
  const enclave = { attestation, identity, evidence };
  const modelRecorded = await checks.run(
    'model',
    () => checkModel(enclave, trust),
    (recorded) =>
      `The enclave loaded ${JSON.stringify(identity.model_id)}, whose hash the trust file pins${recorded ? ' and the hardware recorded' : ''}.`,
  );
  if (modelRecorded && trust.models.length > 1) {
    checks.warn(
      `The operator named this model, and the trust file pins several. Its hash is ${toHex(identity.model_hash)}.`,
    );
  }
  if (identity.settings.plaintext) {
    checks.warn(
      'The enclave also accepts unencrypted requests, so a proof does not show that its request was encrypted.',
    );
  }
  return { ...enclave, modelRecorded };
}

/**
 * Appraises standing evidence, which takes no clock: a receipt's own time is held against the span
 * that the evidence covers. So `recall` can keep an acceptance for the same bytes and the same pins.
 */
export async function appraiseStanding(
  { platform, identity, evidence, collateral }: Attestation,
  { platforms, models, releases }: EnclaveTrust,
  checks: Steps<keyof typeof ENCLAVE_CHECKS>,
  recall: Recall = afresh,
): Promise<TrustedEnclave> {
  const attestation = { platform, identity, evidence, collateral };
  const trust = { platforms, models, releases };
  const known =
    recall === afresh ? undefined : await recall(acceptance, attestation, trust).catch(() => {});
  // A failure is found again, this time with the report of this call.
  if (!known) return appraiseEnclave(attestation, trust, undefined, checks);
  known.checks.copyTo(checks);
  return known.enclave;
}

async function acceptance(attestation: Attestation, trust: EnclaveTrust) {
  const checks = new Checklist(ENCLAVE_CHECKS);
  return { enclave: await appraiseEnclave(attestation, trust, undefined, checks), checks };
}

/** An identity that cannot be read fails at its own step. */
export function statedModel({ identity }: Attestation): Uint8Array | undefined {
  try {
    return decodeIdentity(identity).model_hash;
  } catch {
    return undefined;
  }
}

function checkModel(enclave: TrustedEnclave, trust: EnclaveTrust): boolean {
  const { attestation, evidence, identity } = enclave;
  const pins = platformTrust(trust, attestation.platform).measurements;
  const matched = pins.filter((set) => matchesPins(evidence, set));
  const recorded = checkRecordedModel(evidence, identity.model_hash, matched);
  checkModelHash(identity, trust.models);
  if (trust.releases) releasesOf(enclave, trust.releases);
  return recorded;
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

/** The releases that have both the enclave's code and its model. Throws if there is none. */
export function releasesOf(enclave: TrustedEnclave, releases: readonly Release[]): Release[] {
  const { attestation, evidence, identity } = enclave;
  const matching = releases.filter(
    ({ measurements, models }) =>
      measurements[attestation.platform]?.some((set) => matchesPins(evidence, set)) &&
      models.includes(toHex(identity.model_hash)),
  );
  if (matching.length > 0) return matching;
  throw new PolicyError('NOT_IN_DIRECTORY', "no release has the enclave's code with this model");
}

/** One of the enclave's releases must not be revoked. */
export function currentRelease(enclave: TrustedEnclave, releases: Release[]): Release {
  const matching = releasesOf(enclave, releases);
  const current = matching.findLast(({ revoked }) => !revoked);
  if (current) return current;
  throw new PolicyError('RELEASE_REVOKED', `the release ${matching.at(-1)?.name} is revoked`);
}
