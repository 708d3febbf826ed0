// Certificate revocation lists (RFC 5280 section 5).
import { equal, fromUtf8 } from '../../protocol/bytes.js';
import { parseAs, VerificationError } from '../../protocol/errors.js';
import { type Certificate, isSignedBy, label } from './certificate.js';
import { children, readDer, readTime, TAG, tagged, takeIf } from './der.js';
import { decodePem } from './pem.js';
import { readExtensions, readSerial, readSigned, type Signed } from './x509.js';

export interface Crl {
  issuer: Uint8Array;
  /** thisUpdate. */
  issueDate: number;
  nextUpdate: number;
  serials: ReadonlySet<string>;
  signed: Signed;
}

/** Reads DER or PEM. `name` is for messages. */
export function parseCrl(bytes: Uint8Array, name: string): Crl {
  return parseAs('COLLATERAL_MALFORMED', name, () => {
    const der = bytes[0] === TAG.sequence ? bytes : decodePem(fromUtf8(bytes), 'X509 CRL');
    const { fields, signed } = readSigned(der, (head) => takeIf(head, TAG.integer));
    const [issuer, thisUpdate, nextUpdate, ...optional] = fields;
    const revoked = takeIf(optional, TAG.sequence);
    // A critical extension would make this a delta, or a list of only some certificates.
    const extensions = takeIf(optional, TAG.explicit0);
    readExtensions(extensions && readDer(extensions.content));
    if (optional.length > 0) throw new Error('it has an unknown field');
    const entries = revoked ? children(revoked) : [];
    return {
      issuer: tagged(issuer, TAG.sequence).bytes,
      issueDate: readTime(thisUpdate),
      nextUpdate: readTime(nextUpdate),
      serials: new Set(entries.map((entry) => readSerial(children(entry)[0]))),
      signed,
    };
  });
}

export async function checkCrlIssuer(crl: Crl, name: string, issuer: Certificate): Promise<void> {
  if (!equal(crl.issuer, issuer.subject)) {
    throw new VerificationError('COLLATERAL_MISMATCH', `${name} is not that of ${label(issuer)}`);
  }
  if (!issuer.keyUsage?.includes('cRLSign') || !(await isSignedBy(crl.signed, issuer))) {
    const message = `${name} was altered, or not signed by ${label(issuer)}`;
    throw new VerificationError('COLLATERAL_SIG_FAILED', message);
  }
}

/** `crl` must be that of the certificate's issuer. */
export function refuseRevoked(certificate: Certificate, crl: Crl): void {
  if (!crl.serials.has(certificate.serial)) return;
  const message = `the certificate ${label(certificate)} (serial ${certificate.serial}) has been revoked`;
  throw new VerificationError('CERT_REVOKED', message);
}
