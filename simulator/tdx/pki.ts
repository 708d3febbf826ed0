import { OctetString } from '@peculiar/asn1-schema';
import { Extension } from '@peculiar/asn1-x509';
import * as asn1js from 'asn1js';
import { fromHex } from '../../protocol/bytes.js';
import { TCB_SIGNER } from '../../verifier/evidence/tdx/collateral.js';
import { SGX_EXTENSION } from '../../verifier/evidence/tdx/pck.js';
import {
  authorityExtensions,
  type Credential,
  issueCertificate,
  leafExtensions,
} from '../certificates.js';
import { longLived } from '../root.js';

/** The simulated machine. Its collateral rates exactly these versions as up to date. */
export const MACHINE = {
  fmspc: '51d000000000',
  pceId: '0000',
  sgxSvns: [3, 3, 2, 2, 4, 1, 0, 5, 0, 0, 0, 0, 0, 0, 0, 0],
  pceSvn: 13,
  teeTcbSvn: [6, 1, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
  qe: { mrsigner: '51'.repeat(32), attributes: `11${'00'.repeat(15)}`, isvprodid: 2, isvsvn: 4 },
} as const;

/** Intel's hierarchy: the root, a CA with one platform's PCK, and the signer of collateral. */
export interface Pki {
  root: Credential;
  ca: Credential;
  pck: Credential;
  signer: Credential;
}

export function issuePki(root: Credential, now: number): Pki {
  const issue = (name: string, extensions: Extension[], issuer: Credential): Credential =>
    issueCertificate({ name: `SIMULATED ${name}`, ...longLived(now), extensions }, issuer);
  const ca = issue('SGX PCK Platform CA', authorityExtensions(0), root);
  return {
    root,
    ca,
    pck: issue('SGX PCK Certificate', [...leafExtensions(), sgxExtension()], ca),
    signer: issue(TCB_SIGNER, leafExtensions(), root),
  };
}

function sgxExtension(): Extension {
  const list = (...value: asn1js.AsnType[]): asn1js.Sequence => new asn1js.Sequence({ value });
  const pair = (arcs: string, value: asn1js.AsnType): asn1js.Sequence =>
    list(new asn1js.ObjectIdentifier({ value: `${SGX_EXTENSION}.${arcs}` }), value);
  const octets = (valueHex: Uint8Array): asn1js.AsnType => new asn1js.OctetString({ valueHex });
  const svns = [...MACHINE.sgxSvns, MACHINE.pceSvn].map((value, index) =>
    pair(`2.${index + 1}`, new asn1js.Integer({ value })),
  );
  const value = list(
    pair('1', octets(new Uint8Array(16))),
    pair('2', list(...svns, pair('2.18', octets(Uint8Array.from(MACHINE.sgxSvns))))),
    pair('3', octets(fromHex(MACHINE.pceId))),
    pair('4', octets(fromHex(MACHINE.fmspc))),
    pair('5', new asn1js.Enumerated({ value: 1 })),
  );
  return new Extension({ extnID: SGX_EXTENSION, extnValue: new OctetString(value.toBER()) });
}
