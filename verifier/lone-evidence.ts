import type { PlatformName } from '../protocol/attestation.js';
import { toHex, utf8, view } from '../protocol/bytes.js';
import { InputError } from '../protocol/errors.js';
import { MODEL_HASH_VARIABLE } from '../protocol/model-register.js';
import { INTEL_QE_VENDOR, TEE_TDX } from '../protocol/tdx/quote.js';
import type { TcbStatus } from '../protocol/tdx/status.js';
import { formatTime } from '../protocol/time.js';
import type { EvidencePolicy, VerifiedEvidence } from './evidence/evidence.js';
import { hasRecord, recordedAmong } from './evidence/model-register.js';
import { checkEnclave, checkHardware, EVIDENCE_CHECKS, platformTrust } from './evidence/policy.js';
import { VENDOR_ROOTS } from './evidence/roots.js';
import { verifySigned } from './evidence/signed.js';
import { standardCollateral } from './evidence/tdx/saved-collateral.js';
import { Checklist, type Report } from './report.js';
import { type Measurements, type TrustInput, toTrust } from './trust.js';

const UNPINNED_MODEL =
  'The hardware recorded a model that the trust file does not pin, and a model can take its enclave over.';

export interface EvidenceOptions {
  /** Gives the roots and the measurements. Without it, the vendor's root and any measurement. */
  trust?: TrustInput | undefined;
  /** The text or the bytes of a collateral file. A TDX quote needs one. */
  collateral?: string | Uint8Array | undefined;
  /** In milliseconds. Defaults to the evidence's own time, and to now for a quote, which has none. */
  at?: number | undefined;
  allowDebug?: boolean | undefined;
  /** Statuses to accept besides UpToDate and those that `trust` allows. */
  allowTcb?: readonly TcbStatus[] | undefined;
}

export interface EvidenceReport extends Report {
  platform: PlatformName;
  /** Empty unless the hardware's signature has been verified. */
  measurements: Measurements;
  /** Nitro has none, nor has a platform that matches none of Intel's levels. */
  tcbStatus: string | null;
  /** In RFC 3339, where a Confidential Space token has one. */
  tcbDate?: string;
  advisories: readonly string[];
}

/**
 * Verifies one Nitro document, TDX quote or Confidential Space token by itself.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { verifyEvidence } from 'airlock-tee';
 *
 * const report = await verifyEvidence(await readFile('quote.bin'), {
 *   collateral: await readFile('collateral.json'),
 * });
 * console.log(report.ok ? report.measurements : report.code);
 * ```
 */
export async function verifyEvidence(
  bytes: Uint8Array,
  options: EvidenceOptions = {},
): Promise<EvidenceReport> {
  const collateral =
    typeof options.collateral === 'string' ? utf8(options.collateral) : options.collateral;
  const platform = platformOf(bytes) ?? (collateral ? 'tdx' : 'nitro');
  checkUsage(platform, bytes, collateral);
  const at = options.at ?? (platform === 'tdx' ? Date.now() : undefined);
  const checks = new Checklist(EVIDENCE_CHECKS);
  let evidence: VerifiedEvidence | undefined;
  const report = await checks.conclude(async () => {
    evidence = await checkHardware(checks, platform, () =>
      verifySigned(
        platform,
        { evidence: bytes, collateral: collateral && standardCollateral(collateral) },
        policyOf(platform, options).roots,
        at,
      ),
    );
    const policy = policyOf(platform, options);
    const models = options.trust ? toTrust(options.trust).models : undefined;
    const statedModel = recordedAmong(evidence, models ?? [], policy.measurements ?? []);
    const allowEnvOverride = [
      ...(policy.allowEnvOverride ?? []),
      ...(statedModel ? [MODEL_HASH_VARIABLE] : []),
    ];
    await checkEnclave(checks, { ...evidence, statedModel }, { ...policy, allowEnvOverride });
    if (models && statedModel === undefined && hasRecord(evidence)) checks.warn(UNPINNED_MODEL);
  });
  const tcbDate = evidence?.platform?.tcbDate;
  return {
    ...report,
    platform,
    measurements: evidence?.measurements ?? {},
    tcbStatus: evidence?.platform?.tcbStatus ?? null,
    ...(tcbDate !== undefined && { tcbDate: formatTime(tcbDate) }),
    advisories: evidence?.platform?.advisories ?? [],
  };
}

/** What the first bytes look like. */
export function platformOf(bytes: Uint8Array): PlatformName | undefined {
  if (String.fromCharCode(...bytes.subarray(0, 3)) === 'eyJ') return 'confidential-space';
  if (bytes[0] === 0x84 || bytes[0] === 0xd2) return 'nitro';
  return bytes.length >= 8 && bytes[1] === 0 && view(bytes).getUint32(4, true) === TEE_TDX
    ? 'tdx'
    : undefined;
}

/** Evidence that cannot be checked must not be called forged. */
function checkUsage(platform: PlatformName, bytes: Uint8Array, collateral: unknown): void {
  if (toHex(bytes.subarray(12, 28)) === INTEL_QE_VENDOR && view(bytes).getUint32(4, true) === 0) {
    throw new InputError('UNSUPPORTED_PLATFORM', 'this is an SGX quote, not a TDX quote');
  }
  if (platform === 'tdx' && collateral === undefined) {
    throw new InputError('USAGE', "a TDX quote needs Intel's collateral (--collateral)");
  }
  if (platform !== 'tdx' && collateral !== undefined) {
    throw new InputError('USAGE', 'only a TDX quote takes collateral');
  }
}

function policyOf(platform: PlatformName, options: EvidenceOptions): EvidencePolicy {
  const trust = options.trust ? toTrust(options.trust) : undefined;
  if (trust?.releaseKeys) {
    throw new InputError(
      'TRUST_INVALID',
      'evidence alone needs a trust file that pins measurements',
    );
  }
  const base: EvidencePolicy = trust
    ? platformTrust(trust, platform)
    : { roots: [VENDOR_ROOTS[platform]], allowDebug: false };
  return {
    ...base,
    allowDebug: base.allowDebug || options.allowDebug === true,
    allowTcb: [...(base.allowTcb ?? []), ...(options.allowTcb ?? [])],
  };
}
