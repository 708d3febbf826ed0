// Version 4 of the API that Intel's Provisioning Certification Service and a PCCS share.
import { toHex } from '../../protocol/bytes.js';
import { messageOf, parseAs, ServiceError, VerificationError } from '../../protocol/errors.js';
import { signedMember } from '../../protocol/tdx/answer.js';
import type { Collateral } from '../../protocol/tdx/collateral.js';
import type { Pck } from '../../verifier/evidence/tdx/pck.js';
import { type Caller, type Download, download, PATIENCE, type Patience } from './download.js';

/** After a TCB recovery, Intel changes the `early` set at once and the `standard` one much later. */
export const PCS_UPDATES = ['standard', 'early'] as const;

export interface Pcs {
  /** With or without a path such as /sgx/certification/v4. */
  url: string;
  /** Intel's own service does not serve the root CRL. A PCCS does. */
  rootCrlUrl?: string | undefined;
  /** Unless it is given, the service chooses `standard`. */
  update?: (typeof PCS_UPDATES)[number] | undefined;
  patience?: Patience | undefined;
}

/** Nothing that it gives has been verified. */
export async function fetchCollateral(
  pcs: Pcs,
  { ca, fmspc }: Pck,
  caller: Caller,
): Promise<Collateral> {
  const { rootCrlUrl, update, patience = PATIENCE } = pcs;
  const base = pcs.url.replace(/(?:\/(?:sgx|tdx)\/certification\/v4)?\/*$/, '');
  const get = (tee: string, path: string): Promise<Download> =>
    download(`${base}/${tee}/certification/v4/${path}`, patience, caller);
  const kind = ca.name.includes('Processor') ? 'processor' : 'platform';
  const downloads = [
    get('tdx', `tcb?fmspc=${toHex(fmspc).toUpperCase()}${update ? `&update=${update}` : ''}`),
    get('tdx', `qe/identity${update ? `?update=${update}` : ''}`),
    get('sgx', `pckcrl?ca=${kind}&encoding=der`),
    rootCrlUrl
      ? download(rootCrlUrl, patience, caller)
      : get('sgx', 'rootcacrl').catch(suggestRootCrl),
  ] as const;
  // So that none outlives the call, and the failure that is reported is the first in this list.
  await Promise.allSettled(downloads);
  const [tcb, qe, pckCrl, rootCrl] = await Promise.all(downloads);
  const tcbInfo = signedMember(tcb.body.toString(), 'tcbInfo');
  const qeIdentity = signedMember(qe.body.toString(), 'enclaveIdentity');
  return {
    pck_crl_issuer_chain: chain(pckCrl, 'SGX-PCK-CRL-Issuer-Chain'),
    root_ca_crl: crl(rootCrl),
    pck_crl: crl(pckCrl),
    tcb_info_issuer_chain: chain(tcb, 'TCB-Info-Issuer-Chain', 'SGX-TCB-Info-Issuer-Chain'),
    tcb_info: tcbInfo.text,
    tcb_info_signature: tcbInfo.signature,
    qe_identity_issuer_chain: chain(qe, 'SGX-Enclave-Identity-Issuer-Chain'),
    qe_identity: qeIdentity.text,
    qe_identity_signature: qeIdentity.signature,
  };
}

function suggestRootCrl(cause: unknown): never {
  const message = `${messageOf(cause)}; Intel's own service needs --pcs-root-crl`;
  throw new ServiceError('COLLATERAL_UNAVAILABLE', message, { cause });
}

function chain({ headers }: Download, ...names: string[]): string {
  const value = names.map((name) => headers.get(name)).find(Boolean);
  if (!value)
    throw new VerificationError('COLLATERAL_MALFORMED', `the answer has no ${names[0]} header`);
  return parseAs('COLLATERAL_MALFORMED', `the ${names[0]} header`, () => decodeURIComponent(value));
}

/** A PCCS sends hex where Intel sends DER or PEM. */
function crl({ body }: Download): Uint8Array {
  const text = body.toString('latin1').trim();
  return /^[\da-f]+$/i.test(text) ? Buffer.from(text, 'hex') : body;
}
