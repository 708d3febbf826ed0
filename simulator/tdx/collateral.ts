import { utf8 } from '../../protocol/bytes.js';
import type { Collateral } from '../../protocol/tdx/collateral.js';
import { formatTime } from '../../protocol/time.js';
import { issueCrl, toPem } from '../certificates.js';
import { MACHINE, type Pki } from './pki.js';
import { signP256 } from './quote.js';

const LIFE_MS = 30 * 24 * 60 * 60 * 1000;
const TCB_DATE = '2025-01-01T00:00:00Z';

/** Fields that replace those of the two documents before they are signed. */
export interface CollateralChanges {
  tcbInfo?: object;
  qeIdentity?: object;
}

/** Collateral in Intel's format that rates the simulated machine as up to date for 30 days. */
export function issueCollateral(
  { root, ca, signer }: Pki,
  now: number,
  changes: CollateralChanges = {},
): Collateral {
  const span = { thisUpdate: now, nextUpdate: now + LIFE_MS };
  const issue = {
    issueDate: formatTime(span.thisUpdate).replace(/\.\d+/, ''),
    nextUpdate: formatTime(span.nextUpdate).replace(/\.\d+/, ''),
    tcbEvaluationDataNumber: 1,
  };
  const tcb_info = JSON.stringify({ ...tcbInfo(), ...issue, ...changes.tcbInfo });
  const qe_identity = JSON.stringify({ ...qeIdentity(), ...issue, ...changes.qeIdentity });
  const signerChain = toPem(signer, root);
  return {
    pck_crl_issuer_chain: toPem(ca, root),
    root_ca_crl: issueCrl(span, root),
    pck_crl: issueCrl(span, ca),
    tcb_info_issuer_chain: signerChain,
    tcb_info,
    tcb_info_signature: signP256(utf8(tcb_info), signer.key),
    qe_identity_issuer_chain: signerChain,
    qe_identity,
    qe_identity_signature: signP256(utf8(qe_identity), signer.key),
  };
}

function upToDate(tcb: object): object[] {
  return [{ tcb, tcbDate: TCB_DATE, tcbStatus: 'UpToDate' }];
}

function tcbInfo(): object {
  const { fmspc, pceId, sgxSvns, pceSvn, teeTcbSvn } = MACHINE;
  const module = {
    mrsigner: '00'.repeat(48),
    attributes: '00'.repeat(8),
    attributesMask: 'FF'.repeat(8),
  };
  return {
    id: 'TDX',
    version: 3,
    fmspc,
    pceId,
    tcbType: 0,
    tdxModule: module,
    tdxModuleIdentities: [
      { id: 'TDX_01', ...module, tcbLevels: upToDate({ isvsvn: teeTcbSvn[0] }) },
    ],
    tcbLevels: upToDate({
      sgxtcbcomponents: sgxSvns.map((svn) => ({ svn })),
      pcesvn: pceSvn,
      tdxtcbcomponents: teeTcbSvn.map((svn) => ({ svn })),
    }),
  };
}

function qeIdentity(): object {
  const { isvsvn, ...identity } = MACHINE.qe;
  return {
    id: 'TD_QE',
    version: 2,
    miscselect: '00000000',
    miscselectMask: 'FFFFFFFF',
    attributesMask: `FB${'FF'.repeat(7)}${'00'.repeat(8)}`,
    ...identity,
    tcbLevels: upToDate({ isvsvn }),
  };
}
