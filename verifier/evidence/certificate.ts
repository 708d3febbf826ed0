import { p256, p384 } from '@noble/curves/nist.js';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as asn1 from '@peculiar/asn1-x509';
import { toHex } from '../../protocol/bytes.js';
import { type EcdsaCurve, ecdsaVerify } from '../../protocol/crypto/index.js';
import { parseAs } from '../../protocol/errors.js';

const COMMON_NAME = '2.5.4.3';
const EC_PUBLIC_KEY = '1.2.840.10045.2.1';

/** Each curve's DER identifier, and the one signature algorithm that goes with it. */
const CURVES = {
  'P-256': { parameters: '06082a8648ce3d030107', algorithm: '1.2.840.10045.4.3.2', ecdsa: p256 },
  'P-384': { parameters: '06052b81040022', algorithm: '1.2.840.10045.4.3.3', ecdsa: p384 },
} as const;

/** The parts of an X.509 certificate that path validation needs. */
export interface Certificate {
  /** For messages. */
  name: string;
  /** DER, in hex, for comparison. */
  subject: string;
  issuer: string;
  notBefore: number;
  notAfter: number;
  curve: EcdsaCurve;
  publicKey: Uint8Array;
  isCa: boolean;
  maxPathLength: number;
  keyUsage: readonly asn1.KeyUsageType[];
  signed: Signed;
}

interface Signed {
  bytes: Uint8Array;
  algorithm: string;
  /** DER. */
  signature: Uint8Array;
}

export function parseCertificate(der: Uint8Array): Certificate {
  return parseAs('CERT_MALFORMED', 'a certificate', () => {
    const certificate = AsnConvert.parse(der, asn1.Certificate);
    const {
      tbsCertificate: tbs,
      tbsCertificateRaw,
      signatureAlgorithm,
      signatureValue,
    } = certificate;
    if (tbsCertificateRaw === undefined) throw new Error('it has no body');
    if (!signatureAlgorithm.isEqual(tbs.signature))
      throw new Error('it names two signature algorithms');
    const notBefore = tbs.validity.notBefore.getTime().getTime();
    const notAfter = tbs.validity.notAfter.getTime().getTime();
    if (!(notBefore <= notAfter)) throw new Error('its validity is not a span of time');
    return {
      name:
        tbs.subject
          .flat()
          .find(({ type }) => type === COMMON_NAME)
          ?.value.toString() ?? 'unnamed',
      subject: toHex(new Uint8Array(AsnConvert.serialize(tbs.subject))),
      issuer: toHex(new Uint8Array(AsnConvert.serialize(tbs.issuer))),
      notBefore,
      notAfter,
      ...readKey(tbs.subjectPublicKeyInfo),
      ...readExtensions(tbs.extensions ?? []),
      signed: {
        bytes: new Uint8Array(tbsCertificateRaw),
        algorithm: signatureAlgorithm.algorithm,
        signature: new Uint8Array(signatureValue),
      },
    };
  });
}

function readKey({
  algorithm,
  subjectPublicKey,
}: asn1.SubjectPublicKeyInfo): Pick<Certificate, 'curve' | 'publicKey'> {
  const parameters = toHex(new Uint8Array(algorithm.parameters ?? new ArrayBuffer(0)));
  const curve = (Object.keys(CURVES) as EcdsaCurve[]).find(
    (name) => CURVES[name].parameters === parameters,
  );
  if (algorithm.algorithm !== EC_PUBLIC_KEY || curve === undefined)
    throw new Error('its key is on neither P-256 nor P-384');
  return { curve, publicKey: new Uint8Array(subjectPublicKey) };
}

function readExtensions(
  extensions: readonly asn1.Extension[],
): Pick<Certificate, 'isCa' | 'maxPathLength' | 'keyUsage'> {
  let constraints = new asn1.BasicConstraints();
  let keyUsage: asn1.KeyUsageType[] = [];
  const seen = new Set<string>();
  for (const { extnID, extnValue, critical } of extensions) {
    if (seen.has(extnID)) throw new Error(`it repeats the extension ${extnID}`);
    seen.add(extnID);
    if (extnID === asn1.id_ce_basicConstraints)
      constraints = AsnConvert.parse(extnValue, asn1.BasicConstraints);
    else if (extnID === asn1.id_ce_keyUsage)
      keyUsage = AsnConvert.parse(extnValue, asn1.KeyUsage).toJSON();
    else if (critical) throw new Error(`it has the unknown critical extension ${extnID}`);
  }
  return {
    isCa: constraints.cA,
    maxPathLength: Number(constraints.pathLenConstraint ?? Infinity),
    keyUsage,
  };
}

export function isSignedBy({ bytes, algorithm, signature }: Signed, issuer: Certificate): boolean {
  const curve = CURVES[issuer.curve];
  if (algorithm !== curve.algorithm) return false;
  try {
    const compact = curve.ecdsa.Signature.fromBytes(signature, 'der').toBytes('compact');
    return ecdsaVerify(issuer.curve, compact, bytes, issuer.publicKey);
  } catch {
    return false;
  }
}
