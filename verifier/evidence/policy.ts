// What a trust file asks of evidence that is genuine.
import { InputError, PolicyError } from '../../protocol/errors.js';
import { formatTime } from '../../protocol/time.js';
import type { Steps } from '../report.js';
import type { Measurements, PlatformTrust, Trust } from '../trust.js';
import type { VerifiedEvidence } from './evidence.js';

export const EVIDENCE_CHECKS = {
  hardware: 'Hardware',
  debug: 'Isolation',
  enclave: 'Enclave code',
} as const;

/** Without `measurements` the enclave's code is reported as not checked. No trust file gives that. */
export type EvidencePolicy = Pick<PlatformTrust, 'roots' | 'allowDebug'> &
  Partial<Pick<PlatformTrust, 'measurements'>>;

export function platformTrust(trust: Trust, platform: string): PlatformTrust {
  const found = platform === 'nitro' ? trust.platforms.nitro : undefined;
  if (found === undefined) {
    throw new PolicyError(
      'PLATFORM_MISMATCH',
      `the trust file does not accept the platform "${platform}"`,
    );
  }
  if (!Array.isArray(found.measurements))
    throw new InputError('TRUST_INVALID', 'the trust pins no measurement');
  return found;
}

export async function checkHardware(
  checks: Steps<'hardware'>,
  verify: () => VerifiedEvidence,
): Promise<VerifiedEvidence> {
  const evidence = await checks.run(
    'hardware',
    verify,
    ({ signer, issuedAt }) => `The evidence was signed by ${signer} at ${formatTime(issuedAt)}.`,
  );
  if (evidence.simulated) checks.markSimulated();
  return evidence;
}

export async function checkEnclave(
  checks: Steps<'debug' | 'enclave'>,
  evidence: VerifiedEvidence,
  policy: EvidencePolicy,
): Promise<void> {
  if (evidence.debug && policy.allowDebug) {
    checks.warn(
      'The enclave ran in debug mode: its host could look inside, and its code was not measured.',
    );
  }
  await checks.runIfGiven(
    'debug',
    evidence.debug && policy.allowDebug ? undefined : evidence,
    refuseDebug,
    {
      passed: 'The enclave was not in debug mode.',
      skipped: 'The enclave was in debug mode, which was allowed.',
    },
  );
  await checks.runIfGiven(
    'enclave',
    policy.measurements,
    (accepted) => {
      const pinned = Object.keys(matchMeasurements(evidence, accepted));
      if (!pinned.some((name) => evidence.codeRegisters.includes(name))) {
        checks.warn(
          `The trust file pins only ${pinned.join(', ')}, which other code can match too.`,
        );
      }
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

function matchMeasurements(
  { measurements }: VerifiedEvidence,
  accepted: readonly Measurements[],
): Measurements {
  const differing = (set: Measurements): string[] =>
    Object.keys(set).filter((name) => set[name] !== measurements[name]);
  const match = accepted.find((set) => Object.keys(set).length > 0 && differing(set).length === 0);
  if (match !== undefined) return match;
  const [name = 'measurement'] = differing(accepted.at(-1) ?? {});
  const message = `the enclave's ${name} is ${measurements[name] ?? 'absent'}, and the trust file does not pin that enclave`;
  throw new PolicyError('MEASUREMENT_NOT_TRUSTED', message);
}
