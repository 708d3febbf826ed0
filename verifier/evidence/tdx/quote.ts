import { concat, equal, isZero, toHex, view } from '../../../protocol/bytes.js';
import { ecdsaVerify, sha256 } from '../../../protocol/crypto/index.js';
import { PolicyError, VerificationError } from '../../../protocol/errors.js';
import { type Binding, reportDataOf } from '../../../protocol/identity.js';
import {
  airMeasurements,
  parseQuote,
  type Quote,
  type TdReport,
} from '../../../protocol/tdx/quote.js';
import type { Certificate } from '../certificate.js';
import { checkRoot, verifyChain } from '../chain.js';
import { refuseRevoked } from '../crl.js';
import type { EvidencePolicy, PlatformState, VerifiedEvidence } from '../evidence.js';
import { VENDOR_ROOTS } from '../roots.js';
import { checkBound, checkTcbStatus } from '../rules.js';
import { type VerifiedCollateral, verifyCollateral } from './collateral.js';
import { checkModuleIdentity, checkQeIdentity } from './identities.js';
import { type Pck, readPck } from './pck.js';
import { type Rating, rateTcb } from './tcb.js';

const REGISTERS = [
  'mrtd',
  'rtmr0',
  'rtmr1',
  'rtmr2',
  'rtmr3',
  'mrconfigid',
  'mrowner',
  'mrownerconfig',
  'mrservicetd',
] as const;

/** Bits of TDATTRIBUTES. Bit 0 is DEBUG; the rest of its byte lets the host profile the TD. */
const UNDER_DEBUG = 0xff;
const SEPT_VE_DISABLE = 1 << 28;
const MIGRATABLE = 1 << 29;

/** Everything is checked at `at`, or else at the time when the collateral was issued. */
export async function verifyQuote(
  bytes: Uint8Array,
  collateralFile: Uint8Array,
  roots: readonly string[],
  at?: number,
): Promise<VerifiedEvidence> {
  const quote = parseQuote(bytes);
  const certificates = new Map<string, Certificate>();
  const pck = readPck(quote, certificates);
  const root = checkRoot(pck.root, roots);
  const collateral = await verifyCollateral(collateralFile, pck, at, certificates);
  await verifyChain([pck.root, pck.ca, pck.leaf], roots, collateral.at);
  refuseRevoked(pck.ca, collateral.rootCrl);
  refuseRevoked(pck.leaf, collateral.pckCrl);
  checkSignatures(quote, pck);
  checkQeIdentity(quote.qe.report, collateral.qeIdentity);
  checkModuleIdentity(quote.report, collateral.tcbInfo);

  const { report } = quote;
  const simulated = root !== VENDOR_ROOTS.tdx;
  const air = airMeasurements(report);
  const present = REGISTERS.filter((name) => report[name].length > 0);
  return {
    signer: simulated ? 'a simulator of Intel TDX' : 'Intel TDX hardware',
    simulated,
    debug: has(report, UNDER_DEBUG),
    issuedAt: undefined,
    // Not the collateral's date: a receipt that is resent after an outage meets newer collateral.
    notBefore: pck.leaf.notBefore,
    expiresAt: collateral.expiresAt,
    platform: platformState(report, rateTcb(quote, pck, collateral), collateral),
    warnings: warningsOf(report),
    measurements: Object.fromEntries(present.map((name) => [name, toHex(report[name])])),
    mustPin: isZero(report.mrservicetd) ? [] : ['mrservicetd'],
    // MRTD is the firmware, which puts the kernel in RTMR1 and its command line and initrd in RTMR2.
    pinsCode: (names) => ['mrtd', 'rtmr1', 'rtmr2'].every((name) => names.includes(name)),
    measurementType: air.measurement_type,
    register: (name) => air[name] && toHex(air[name]),
    checkBinding: (binding) => checkBinding(report, binding),
  };
}

/** The PCK signs the quoting enclave's report, which names the key that signs the quote. */
function checkSignatures({ qe, attestationKey, signature, signedBytes }: Quote, pck: Pck): void {
  const failed = (message: string): VerificationError =>
    new VerificationError('EVIDENCE_SIG_FAILED', message);
  if (!ecdsaVerify('P-256', qe.signature, qe.signedBytes, pck.leaf.publicKey)) {
    throw failed("the quoting enclave's report was altered, or not signed by the PCK certificate");
  }
  const keyHash = sha256(concat(attestationKey, qe.authData));
  if (!equal(qe.report.reportData, concat(keyHash, new Uint8Array(32)))) {
    throw failed("the quoting enclave does not vouch for the quote's attestation key");
  }
  if (!ecdsaVerify('P-256', signature, signedBytes, concat(Uint8Array.of(4), attestationKey))) {
    throw failed('the quote was altered, or not signed by its attestation key');
  }
}

function platformState(
  report: TdReport,
  rating: Rating,
  collateral: VerifiedCollateral,
): PlatformState {
  return {
    tcbStatus: rating.status,
    ratedAt: collateral.tcbInfo.issueDate,
    advisories: rating.status === null ? [] : rating.advisories,
    check(policy) {
      if (rating.status === null) {
        const message = `no TCB level matches the ${rating.unrated}: it is older than any that Intel rates`;
        throw new VerificationError('TCB_LEVEL_UNKNOWN', message);
      }
      checkTcbStatus(rating.status, rating.advisories, policy);
      checkEvaluation(collateral, policy);
      if (has(report, MIGRATABLE) && report.mrservicetd.length === 0) {
        const message =
          'the TD can be migrated, and its quote does not name the TD that would do it';
        throw new PolicyError('PLATFORM_NOT_ACCEPTED', message);
      }
    },
  };
}

/** Intel raises the number when it rates platforms anew after an advisory. */
function checkEvaluation(
  { tcbInfo, qeIdentity }: VerifiedCollateral,
  { minTcbEvaluation = 0 }: EvidencePolicy,
): void {
  const number = Math.min(tcbInfo.tcbEvaluationDataNumber, qeIdentity.tcbEvaluationDataNumber);
  if (number >= minTcbEvaluation) return;
  const message = `the collateral is from TCB evaluation ${number}, and the trust file asks for ${minTcbEvaluation}`;
  throw new PolicyError('TCB_NOT_ACCEPTED', message);
}

function warningsOf(report: TdReport): string[] {
  const warnings: string[] = [];
  if (!has(report, SEPT_VE_DISABLE)) {
    warnings.push(
      'SEPT_VE_DISABLE is clear: unless the guest turns #VE off itself, its host can inject faults.',
    );
  }
  if (!isZero(report.mrservicetd)) {
    warnings.push(
      'A service TD, which mrservicetd measures, is bound to this TD and is trusted with it.',
    );
  }
  return warnings;
}

function has({ tdAttributes }: TdReport, bits: number): boolean {
  return (view(tdAttributes).getUint32(0, true) & bits) !== 0;
}

function checkBinding({ reportData }: TdReport, binding: Binding): void {
  const expected = reportDataOf(binding);
  checkBound({
    signingKey: equal(reportData.subarray(0, 32), expected.subarray(0, 32)),
    identity: equal(reportData, expected),
  });
}
