// Whether collateral is Intel's, in date, and for a given platform. What it says is applied elsewhere.
import { equal, toHex, utf8 } from '../../../protocol/bytes.js';
import { ecdsaVerify, sha256 } from '../../../protocol/crypto/index.js';
import { VerificationError } from '../../../protocol/errors.js';
import { parseCollateral } from '../../../protocol/tdx/collateral.js';
import {
  parseQeIdentity,
  parseTcbInfo,
  type QeIdentity,
  type TcbInfo,
} from '../../../protocol/tdx/tcb-info.js';
import { CLOCK_SKEW_MS, formatTime } from '../../../protocol/time.js';
import { type Certificate, isSignedBy, label } from '../certificate.js';
import { verifyChain } from '../chain.js';
import { type Crl, checkCrlIssuer, parseCrl, refuseRevoked } from '../crl.js';
import { type Pck, readChain } from './pck.js';

export const TCB_SIGNER = 'SGX TCB Signing';

const NAMES = {
  rootCrl: 'the root CRL',
  pckCrl: 'the PCK CRL',
  tcbInfo: 'the TCB info',
  qeIdentity: 'the QE identity',
} as const;

interface Documents {
  rootCrl: Crl;
  pckCrl: Crl;
  tcbInfo: TcbInfo;
  qeIdentity: QeIdentity;
}

export interface VerifiedCollateral extends Documents {
  /** The time at which it was checked. */
  at: number;
  /** When its first part or certificate runs out. */
  expiresAt: number;
}

/**
 * Verifies collateral under the root of `pck`, which the caller must trust. With no `time` it is
 * checked at its own: the moment at which its last part was issued.
 */
export async function verifyCollateral(
  file: Uint8Array,
  pck: Pck,
  time: number | undefined,
  known: Map<string, Certificate> = new Map(),
): Promise<VerifiedCollateral> {
  const raw = parseCollateral(file);
  const documents: Documents = {
    rootCrl: parseCrl(raw.root_ca_crl, NAMES.rootCrl),
    pckCrl: parseCrl(raw.pck_crl, NAMES.pckCrl),
    tcbInfo: parseTcbInfo(raw.tcb_info),
    qeIdentity: parseQeIdentity(raw.qe_identity),
  };
  const { rootCrl, pckCrl, tcbInfo } = documents;
  const tcbChain = readChain(raw.tcb_info_issuer_chain, known);
  const qeChain = readChain(raw.qe_identity_issuer_chain, known);
  const span = commonSpan(documents, [pck.ca, pck.leaf, ...tcbChain, ...qeChain]);
  const at = time ?? span.start;

  await checkCrlIssuer(rootCrl, NAMES.rootCrl, pck.root);
  await checkCrlIssuer(pckCrl, NAMES.pckCrl, pck.ca);
  await checkCrlChain(readChain(raw.pck_crl_issuer_chain, known), pck);
  const tcbSigner = await verifySigner(tcbChain, pck.root, rootCrl, at);
  const qeSigner =
    raw.qe_identity_issuer_chain === raw.tcb_info_issuer_chain
      ? tcbSigner
      : await verifySigner(qeChain, pck.root, rootCrl, at);
  checkSignature(NAMES.tcbInfo, raw.tcb_info, raw.tcb_info_signature, tcbSigner);
  checkSignature(NAMES.qeIdentity, raw.qe_identity, raw.qe_identity_signature, qeSigner);
  checkDates(documents, at);
  checkFamily(tcbInfo, pck);
  return { ...documents, at, expiresAt: span.end };
}

function commonSpan(
  documents: Documents,
  certificates: Certificate[],
): { start: number; end: number } {
  const parts = [
    ...Object.values(documents).map(({ issueDate, nextUpdate }) => [issueDate, nextUpdate]),
    ...certificates.map(({ notBefore, notAfter }) => [notBefore, notAfter]),
  ];
  return {
    start: Math.max(...parts.map(([start]) => start)),
    end: Math.min(...parts.map(([, end]) => end)),
  };
}

/** The quote's own CA vouches for the CRL. This chain may hold a reissue of it, and nothing else. */
async function checkCrlChain([root, ca, ...more]: Certificate[], pck: Pck): Promise<void> {
  const sameRoot = root !== undefined && equal(root.der, pck.root.der);
  const sameKey = ca !== undefined && equal(ca.publicKey, pck.ca.publicKey);
  if (sameRoot && sameKey && more.length === 0) {
    if (ca === pck.ca || (await isSignedBy(ca.signed, root))) return;
  }
  const message = `the PCK CRL's issuer chain is not that of ${label(pck.ca)}`;
  throw new VerificationError('COLLATERAL_MISMATCH', message);
}

async function verifySigner(
  chain: Certificate[],
  root: Certificate,
  rootCrl: Crl,
  at: number,
): Promise<Certificate> {
  const { leaf } = await verifyChain(chain, [toHex(sha256(root.der))], at);
  // A PCK certificate leads to the same root, and a broken platform must not rate itself.
  if (chain.length !== 2 || !leaf.name.endsWith(TCB_SIGNER)) {
    const message = `the certificate ${label(leaf)} is not one for signing collateral`;
    throw new VerificationError('CERT_CHAIN_INVALID', message);
  }
  refuseRevoked(leaf, rootCrl);
  return leaf;
}

function checkSignature(
  name: string,
  text: string,
  signature: Uint8Array,
  signer: Certificate,
): void {
  if (ecdsaVerify('P-256', signature, utf8(text), signer.publicKey)) return;
  const message = `${name} was altered, or not signed by ${label(signer)}`;
  throw new VerificationError('COLLATERAL_SIG_FAILED', message);
}

function checkDates(documents: Documents, at: number): void {
  for (const [part, name] of Object.entries(NAMES)) {
    const { issueDate, nextUpdate } = documents[part as keyof Documents];
    if (at < issueDate - CLOCK_SKEW_MS) {
      const message = `${name} was issued at ${formatTime(issueDate)}, after ${formatTime(at)}`;
      throw new VerificationError('COLLATERAL_NOT_YET_VALID', message);
    }
    if (at > nextUpdate) {
      const message = `${name} expired at ${formatTime(nextUpdate)}, before ${formatTime(at)}`;
      throw new VerificationError('COLLATERAL_EXPIRED', message);
    }
  }
}

function checkFamily(tcbInfo: TcbInfo, pck: Pck): void {
  if (equal(tcbInfo.fmspc, pck.fmspc) && equal(tcbInfo.pceId, pck.pceId)) return;
  const family = ({ fmspc, pceId }: Pick<Pck, 'fmspc' | 'pceId'>): string =>
    `FMSPC ${toHex(fmspc)}, PCE ${toHex(pceId)}`;
  const message = `the TCB info is for ${family(tcbInfo)}, and the quote is from ${family(pck)}`;
  throw new VerificationError('COLLATERAL_MISMATCH', message);
}
