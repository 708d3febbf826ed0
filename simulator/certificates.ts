import {
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as asn1 from '@peculiar/asn1-x509';

const COMMON_NAME = '2.5.4.3';

const SIGNATURES = {
  'P-256': { digest: 'sha256', algorithm: '1.2.840.10045.4.3.2' },
  'P-384': { digest: 'sha384', algorithm: '1.2.840.10045.4.3.3' },
  RSA: { digest: 'sha256', algorithm: '1.2.840.113549.1.1.11' },
} as const;

export type KeyType = keyof typeof SIGNATURES;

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
  /** Defaults to the issuer's, or else to P-384. */
  keyType?: KeyType;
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
    extension(
      asn1.id_ce_keyUsage,
      new asn1.KeyUsage(asn1.KeyUsageFlags.keyCertSign | asn1.KeyUsageFlags.cRLSign),
    ),
  ];
}

export function leafExtensions(): asn1.Extension[] {
  return [
    extension(asn1.id_ce_basicConstraints, new asn1.BasicConstraints({ cA: false })),
    extension(asn1.id_ce_keyUsage, new asn1.KeyUsage(asn1.KeyUsageFlags.digitalSignature)),
  ];
}

/** Makes a key and certifies it. With no `issuer` the certificate signs itself. */
export function issueCertificate(
  spec: CertificateSpec,
  issuer?: Pick<Credential, 'name' | 'key'>,
): Credential {
  const key = generateKey(spec.keyType ?? (issuer ? keyTypeOf(issuer.key) : 'P-384'));
  const signer = issuer ?? { name: spec.name, key };
  const spki = createPublicKey(key).export({ format: 'der', type: 'spki' });
  const tbsCertificate = new asn1.TBSCertificate({
    version: asn1.Version.v3,
    // The leading byte keeps the integer positive and minimal.
    serialNumber: Uint8Array.of(1, ...randomBytes(15)).buffer,
    signature: algorithmOf(signer.key),
    issuer: distinguishedName(signer.name),
    subject: distinguishedName(spec.name),
    validity: new asn1.Validity({
      notBefore: wholeSecond(spec.notBefore),
      notAfter: wholeSecond(spec.notAfter),
    }),
    subjectPublicKeyInfo: AsnConvert.parse(spki, asn1.SubjectPublicKeyInfo),
    extensions: new asn1.Extensions(spec.extensions),
  });
  const certificate = new asn1.Certificate({
    tbsCertificate,
    signatureAlgorithm: tbsCertificate.signature,
    signatureValue: signBody(tbsCertificate, signer.key),
  });
  return { name: spec.name, key, certificate: new Uint8Array(AsnConvert.serialize(certificate)) };
}

export interface CrlSpec {
  thisUpdate: number;
  nextUpdate: number;
  revoked?: readonly Credential[];
  extensions?: asn1.Extension[];
}

export function issueCrl(spec: CrlSpec, issuer: Pick<Credential, 'name' | 'key'>): Uint8Array {
  const thisUpdate = new asn1.Time(wholeSecond(spec.thisUpdate));
  const tbsCertList = new asn1.TBSCertList({
    version: asn1.Version.v2,
    signature: algorithmOf(issuer.key),
    issuer: distinguishedName(issuer.name),
    thisUpdate,
    nextUpdate: new asn1.Time(wholeSecond(spec.nextUpdate)),
    revokedCertificates: spec.revoked?.map(({ certificate }) => {
      const { serialNumber } = AsnConvert.parse(certificate, asn1.Certificate).tbsCertificate;
      return new asn1.RevokedCertificate({
        userCertificate: serialNumber,
        revocationDate: thisUpdate,
      });
    }),
    crlExtensions: spec.extensions,
  });
  const crl = new asn1.CertificateList({
    tbsCertList,
    signatureAlgorithm: tbsCertList.signature,
    signature: signBody(tbsCertList, issuer.key),
  });
  return new Uint8Array(AsnConvert.serialize(crl));
}

export function toPem(...chain: Credential[]): string {
  return chain.map(({ certificate }) => new X509Certificate(certificate).toString()).join('');
}

function generateKey(type: KeyType): KeyObject {
  return type === 'RSA'
    ? generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey
    : generateKeyPairSync('ec', { namedCurve: type }).privateKey;
}

function keyTypeOf({ asymmetricKeyType, asymmetricKeyDetails }: KeyObject): KeyType {
  if (asymmetricKeyType === 'rsa') return 'RSA';
  return asymmetricKeyDetails?.namedCurve === 'prime256v1' ? 'P-256' : 'P-384';
}

function algorithmOf(key: KeyObject): asn1.AlgorithmIdentifier {
  const type = keyTypeOf(key);
  const { algorithm } = SIGNATURES[type];
  return new asn1.AlgorithmIdentifier({ algorithm, ...(type === 'RSA' && { parameters: null }) });
}

function signBody(body: unknown, key: KeyObject): ArrayBuffer {
  const { digest } = SIGNATURES[keyTypeOf(key)];
  return Uint8Array.from(sign(digest, new Uint8Array(AsnConvert.serialize(body)), key)).buffer;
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
