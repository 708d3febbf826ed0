import {
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
} from 'node:crypto';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as asn1 from '@peculiar/asn1-x509';

const COMMON_NAME = '2.5.4.3';
const ECDSA_WITH_SHA384 = '1.2.840.10045.4.3.3';

/** A certificate with its private key. */
export interface Credential {
  name: string;
  key: KeyObject;
  certificate: Uint8Array;
}

export interface CertificateSpec {
  name: string;
  notBefore: number;
  notAfter: number;
  extensions: asn1.Extension[];
}

export function extension(extnID: string, value: unknown): asn1.Extension {
  return new asn1.Extension({
    extnID,
    critical: true,
    extnValue: new OctetString(AsnConvert.serialize(value)),
  });
}

export function authorityExtensions(pathLenConstraint?: number): asn1.Extension[] {
  return [
    extension(
      asn1.id_ce_basicConstraints,
      new asn1.BasicConstraints({ cA: true, pathLenConstraint }),
    ),
    extension(asn1.id_ce_keyUsage, new asn1.KeyUsage(asn1.KeyUsageFlags.keyCertSign)),
  ];
}

export function leafExtensions(): asn1.Extension[] {
  return [
    extension(asn1.id_ce_basicConstraints, new asn1.BasicConstraints({ cA: false })),
    extension(asn1.id_ce_keyUsage, new asn1.KeyUsage(asn1.KeyUsageFlags.digitalSignature)),
  ];
}

/** Makes a P-384 key and certifies it. With no `issuer` the certificate signs itself. */
export function issueCertificate(
  spec: CertificateSpec,
  issuer?: Pick<Credential, 'name' | 'key'>,
): Credential {
  const key = generateKeyPairSync('ec', { namedCurve: 'P-384' }).privateKey;
  const signer = issuer ?? { name: spec.name, key };
  const algorithm = new asn1.AlgorithmIdentifier({ algorithm: ECDSA_WITH_SHA384 });
  const spki = createPublicKey(key).export({ format: 'der', type: 'spki' });
  const tbsCertificate = new asn1.TBSCertificate({
    version: asn1.Version.v3,
    // The leading byte keeps the integer positive and minimal.
    serialNumber: Uint8Array.of(1, ...randomBytes(15)).buffer,
    signature: algorithm,
    issuer: distinguishedName(signer.name),
    subject: distinguishedName(spec.name),
    validity: new asn1.Validity({
      notBefore: wholeSecond(spec.notBefore),
      notAfter: wholeSecond(spec.notAfter),
    }),
    subjectPublicKeyInfo: AsnConvert.parse(spki, asn1.SubjectPublicKeyInfo),
    extensions: new asn1.Extensions(spec.extensions),
  });
  const signature = sign(
    'sha384',
    new Uint8Array(AsnConvert.serialize(tbsCertificate)),
    signer.key,
  );
  const certificate = new asn1.Certificate({
    tbsCertificate,
    signatureAlgorithm: algorithm,
    signatureValue: Uint8Array.from(signature).buffer,
  });
  return { name: spec.name, key, certificate: new Uint8Array(AsnConvert.serialize(certificate)) };
}

function distinguishedName(utf8String: string): asn1.Name {
  const attribute = new asn1.AttributeTypeAndValue({
    type: COMMON_NAME,
    value: new asn1.AttributeValue({ utf8String }),
  });
  return new asn1.Name([new asn1.RelativeDistinguishedName([attribute])]);
}

function wholeSecond(time: number): Date {
  return new Date(time - (time % 1000));
}
