import { view } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { Checklist, type Report } from '../report.js';
import type { Measurements, Trust } from '../trust.js';
import { verifyNitroDocument } from './nitro.js';
import {
  checkEnclave,
  checkHardware,
  EVIDENCE_CHECKS,
  type EvidencePolicy,
  platformTrust,
} from './policy.js';
import { AWS_NITRO_ROOT } from './roots.js';

export interface EvidenceOptions {
  /** Gives the roots and the measurements. Without it, the vendor's root and any measurement. */
  trust?: Trust | undefined;
  /** Check certificates at this time, in milliseconds, in place of the evidence's own. */
  at?: number | undefined;
  allowDebug?: boolean | undefined;
}

export interface EvidenceReport extends Report {
  /** Empty unless the hardware's signature has been verified. */
  measurements: Measurements;
  /** Nitro has none. */
  tcbStatus: string | null;
}

/** Verifies one piece of hardware evidence by itself. */
export async function verifyEvidence(
  bytes: Uint8Array,
  options: EvidenceOptions = {},
): Promise<EvidenceReport> {
  refuseOtherPlatforms(bytes);
  const checks = new Checklist(EVIDENCE_CHECKS);
  let measurements: Measurements = {};
  const report = await checks.conclude(async () => {
    const base: EvidencePolicy = options.trust
      ? platformTrust(options.trust, 'nitro')
      : { roots: [AWS_NITRO_ROOT], allowDebug: false };
    const evidence = await checkHardware(checks, () =>
      verifyNitroDocument(bytes, base.roots, options.at),
    );
    measurements = evidence.measurements;
    await checkEnclave(checks, evidence, {
      ...base,
      allowDebug: base.allowDebug || options.allowDebug === true,
    });
  });
  return { ...report, measurements, tcbStatus: null };
}

/** Evidence of a kind that cannot be checked must not be called forged. */
function refuseOtherPlatforms(bytes: Uint8Array): void {
  const isTdxQuote = bytes.length >= 48 && view(bytes).getUint32(4, true) === 0x81;
  const isJwt = String.fromCharCode(...bytes.subarray(0, 3)) === 'eyJ';
  if (isTdxQuote || isJwt) {
    const kind = isJwt ? 'a token' : 'an Intel TDX quote';
    throw new InputError(
      'UNSUPPORTED_PLATFORM',
      `this is ${kind}; only AWS Nitro documents can be verified`,
    );
  }
}
