// What a trust file asks of evidence that is genuine.
import { PLATFORMS, type PlatformName } from '../../protocol/attestation.js';
import { InputError, PolicyError } from '../../protocol/errors.js';
import { formatTime } from '../../protocol/time.js';
import type { Steps } from '../report.js';
import type { EvidencePolicy, VerifiedEvidence } from './evidence.js';
import { isExtendedPin } from './model-register.js';
import type { Measurements, Platforms, PlatformTrust } from './platform-trust.js';

export const EVIDENCE_CHECKS = {
  hardware: 'Hardware',
  debug: 'Isolation',
  platform: 'Platform',
  enclave: 'Enclave code',
} as const;

export function platformTrust(
  trust: { platforms: Platforms },
  platform: string,
): PlatformTrust & { platform: PlatformName } {
  const name = PLATFORMS.find((known) => known === platform);
  const found = name && trust.platforms[name];
  if (name === undefined || found === undefined) {
    throw new PolicyError(
      'PLATFORM_MISMATCH',
      `the trust file does not accept the platform "${platform}"`,
    );
  }
  if (!Array.isArray(found.measurements))
    throw new InputError('TRUST_INVALID', 'the trust pins no measurement');
  return { ...found, platform: name };
}

export async function checkHardware(
  checks: Steps<'hardware' | 'platform'>,
  platform: string,
  verify: () => Promise<VerifiedEvidence>,
): Promise<VerifiedEvidence> {
  // AWS publishes no rating of its hardware, so there is nothing to check and nothing to report.
  if (platform === 'nitro') checks.omit('platform');
  const evidence = await checks.run('hardware', verify, ({ signer, issuedAt }) =>
    issuedAt === undefined
      ? `The evidence was signed by ${signer}.`
      : `The evidence was signed by ${signer} at ${formatTime(issuedAt)}.`,
  );
  if (evidence.simulated) checks.markSimulated();
  for (const warning of evidence.warnings ?? []) checks.warn(warning);
  return evidence;
}

export async function checkEnclave(
  checks: Steps<'debug' | 'platform' | 'enclave'>,
  evidence: VerifiedEvidence,
  policy: EvidencePolicy,
): Promise<void> {
  await checkIsolation(checks, evidence, policy);
  await checkPlatform(checks, evidence, policy);
  await checkCode(checks, evidence, policy);
}

async function checkIsolation(
  checks: Steps<'debug'>,
  evidence: VerifiedEvidence,
  { allowDebug }: EvidencePolicy,
): Promise<void> {
  const allowed = evidence.debug && allowDebug;
  if (allowed) {
    checks.warn(
      'The enclave ran in debug mode: its host could look inside, and its measurements prove nothing.',
    );
  }
  await checks.runIfGiven('debug', allowed ? undefined : evidence, refuseDebug, {
    passed: 'The enclave was not in debug mode.',
    skipped: 'The enclave was in debug mode, which was allowed.',
  });
}

async function checkPlatform(
  checks: Steps<'platform'>,
  { platform }: VerifiedEvidence,
  policy: EvidencePolicy,
): Promise<void> {
  if (platform === undefined) return;
  const { tcbStatus, ratedAt, tcbDate, advisories } = platform;
  const dated = tcbDate === undefined ? '' : `, for a TCB dated ${formatTime(tcbDate)}`;
  await checks.run(
    'platform',
    () => platform.check(policy),
    `The platform's TCB status was ${tcbStatus} at ${formatTime(ratedAt)}${dated}, and its settings are accepted.`,
  );
  if (tcbStatus !== 'UpToDate') checks.warn(`The TCB status ${tcbStatus} was allowed.`);
  if (advisories.length > 0) checks.warn(`Intel's advisories apply: ${advisories.join(', ')}.`);
}

async function checkCode(
  checks: Steps<'enclave'>,
  evidence: VerifiedEvidence,
  { measurements }: EvidencePolicy,
): Promise<void> {
  await checks.runIfGiven(
    'enclave',
    measurements,
    (accepted) => {
      const pinned = Object.keys(matchMeasurements(evidence, accepted));
      if (evidence.pinsCode(pinned)) return;
      checks.warn(`The trust file pins only ${pinned.join(', ')}, which other code can match too.`);
    },
    {
      passed: 'The code that ran has measurements that the trust file pins.',
      skipped: 'No trust file was given, so any code could have run.',
    },
  );
}

function refuseDebug({ debug }: VerifiedEvidence): void {
  if (debug)
    throw new PolicyError(
      'DEBUG_EVIDENCE',
      'the enclave ran in debug mode, so its host could look inside',
    );
}

function differing(evidence: VerifiedEvidence, set: Measurements): string[] {
  const { measurements, mustPin = [] } = evidence;
  return [...Object.keys(set), ...mustPin].filter(
    (name) => set[name] !== measurements[name] && !isExtendedPin(evidence, name, set),
  );
}

export function matchesPins(evidence: VerifiedEvidence, set: Measurements): boolean {
  return Object.keys(set).length > 0 && differing(evidence, set).length === 0;
}

function matchMeasurements(
  evidence: VerifiedEvidence,
  accepted: readonly Measurements[],
): Measurements {
  const { measurements } = evidence;
  const match = accepted.find((set) => matchesPins(evidence, set));
  if (match !== undefined) return match;
  const [name = 'measurement'] = differing(evidence, accepted.at(-1) ?? {});
  const message = `the enclave's ${name} is ${measurements[name] ?? 'absent'}, and the trust file does not pin that enclave`;
  throw new PolicyError('MEASUREMENT_NOT_TRUSTED', message);
}
