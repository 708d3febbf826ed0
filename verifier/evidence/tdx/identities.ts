// Whether the quoting enclave and the TDX module are the ones that Intel's collateral describes.
import { equal, isZero, toHex, view } from '../../../protocol/bytes.js';
import { VerificationError } from '../../../protocol/errors.js';
import type { QeReport, TdReport } from '../../../protocol/tdx/quote.js';
import type { QeIdentity, TcbInfo } from '../../../protocol/tdx/tcb-info.js';

export function checkQeIdentity(report: QeReport, identity: QeIdentity): void {
  const matches = {
    MRSIGNER: equal(report.mrsigner, identity.mrsigner),
    ISVPRODID: view(report.isvprodid).getUint16(0, true) === identity.isvprodid,
    MISCSELECT: equal(masked(report.miscselect, identity.miscselectMask), identity.miscselect),
    ATTRIBUTES: equal(masked(report.attributes, identity.attributesMask), identity.attributes),
  };
  for (const [field, matched] of Object.entries(matches)) {
    if (matched) continue;
    const message = `the quoting enclave's ${field} is not the one in the QE identity`;
    throw new VerificationError('QE_IDENTITY_MISMATCH', message);
  }
}

export function checkModuleIdentity(report: TdReport, tcbInfo: TcbInfo): void {
  const [, version = 0] = report.teeTcbSvn;
  const identity = version === 0 ? tcbInfo.tdxModule : moduleIdentity(tcbInfo, version);
  const mismatch = (message: string): VerificationError =>
    new VerificationError('TDX_MODULE_MISMATCH', message);
  if (identity === undefined)
    throw mismatch(`the TCB info has no TDX module of version ${version}`);
  if (!equal(report.mrsignerseam, identity.mrsigner)) {
    throw mismatch("the TDX module's signer is not the one in the TCB info");
  }
  if (!isZero(report.seamAttributes) || !isZero(identity.attributes)) {
    throw mismatch("the TDX module's attributes are not zero");
  }
}

/** `version` is byte 1 of TEE_TCB_SVN. */
export function moduleIdentity(
  { tdxModuleIdentities }: TcbInfo,
  version: number,
): TcbInfo['tdxModuleIdentities'][number] | undefined {
  const wanted = `tdx_${toHex(Uint8Array.of(version))}`;
  return tdxModuleIdentities.find(({ id }) => id.toLowerCase() === wanted);
}

function masked(value: Uint8Array, mask: Uint8Array): Uint8Array {
  return value.map((byte, index) => byte & (mask[index] ?? 0));
}
