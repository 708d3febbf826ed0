import { p256, p384 } from '@noble/curves/nist.js';
import { ecdsaVerify } from '../../protocol/crypto/index.js';
import { rs256Verify } from '../../protocol/crypto/rsa.js';
import { parseAs } from '../../protocol/errors.js';
import {
  children,
  type Der,
  readBits,
  readBoolean,
  readDer,
  readOid,
  readTime,
  readUint,
  TAG,
  tagged,
  takeIf,
} from './der.js';
import { readExtensions, readSerial, readSigned, type Signed } from './x509.js';

const COMMON_NAME = '2.5.4.3';
const BASIC_CONSTRAINTS = '2.5.29.19';
const KEY_USAGE = '2.5.29.15';
const EC_PUBLIC_KEY = '1.2.840.10045.2.1';

/** Each kind of key: its identifier, and the one signature algorithm that goes with it. */
const KEY_TYPES = {
  'P-256': { id: '1.2.840.10045.3.1.7', algorithm: '1.2.840.10045.4.3.2' },
  'P-384': { id: '1.3.132.0.34', algorithm: '1.2.840.10045.4.3.3' },
  RSA: { id: '1.2.840.113549.1.1.1', algorithm: '1.2.840.113549.1.1.11' },
} as const;

const KEY_USAGE_BITS = { digitalSignature: 0x80, keyCertSign: 0x04, cRLSign: 0x02 } as const;

type KeyType = keyof typeof KEY_TYPES;
type KeyUsage = keyof typeof KEY_USAGE_BITS;

/** The parts of an X.509 certificate that path validation needs. */
export interface Certificate {
  der: Uint8Array;
  /** The subject's common name. */
  name: string;
  serial: string;
  /** DER. */
  subject: Uint8Array;
  issuer: Uint8Array;
  notBefore: number;
  notAfter: number;
  keyType: KeyType;
  /** A point, or for RSA the whole SubjectPublicKeyInfo. */
  publicKey: Uint8Array;
  isCa: boolean;
  maxPathLength: number;
  /** Undefined if the certificate does not say. */
  keyUsage: readonly KeyUsage[] | undefined;
  extensions: ReadonlyMap<string, Uint8Array>;
  signed: Signed;
}

export function parseCertificate(der: Uint8Array): Certificate {
  return parseAs('CERT_MALFORMED', 'a certificate', () => {
    const { head: serial, fields, signed } = readSigned(der, readVersionAndSerial);
    const [issuer, validity, subject, key, ...optional] = fields;
    const [start, end] = children(validity);
    const [notBefore, notAfter] = [readTime(start), readTime(end)];
    if (notBefore > notAfter) throw new Error('its validity is not a span of time');
    const list = optional.find(({ tag }) => tag === TAG.explicit3);
    const extensions = readExtensions(list && readDer(list.content), [
      BASIC_CONSTRAINTS,
      KEY_USAGE,
    ]);
    return {
      der,
      name: commonName(subject),
      serial,
      subject: tagged(subject, TAG.sequence).bytes,
      issuer: tagged(issuer, TAG.sequence).bytes,
      notBefore,
      notAfter,
      ...readKey(tagged(key, TAG.sequence)),
      ...readConstraints(extensions.get(BASIC_CONSTRAINTS)),
      keyUsage: readKeyUsage(extensions.get(KEY_USAGE)),
      extensions,
      signed,
    };
  });
}

function readVersionAndSerial(fields: Der[]): string {
  const [version] = children(fields.shift(), TAG.explicit0);
  if (readUint(version) !== 2) throw new Error('it is not of version 3');
  return readSerial(fields.shift());
}

function commonName(name: Der | undefined): string {
  const [, value] =
    children(name)
      .flatMap((set) => children(set, TAG.set))
      .map((attribute) => children(attribute))
      .find(([type]) => readOid(type) === COMMON_NAME) ?? [];
  return value ? new TextDecoder().decode(value.content) : 'unnamed';
}

function readKey(info: Der): Pick<Certificate, 'keyType' | 'publicKey'> {
  const [algorithm, bits] = children(info);
  const [family, curve] = children(algorithm).map((part) => part.tag === TAG.oid && readOid(part));
  if (family === KEY_TYPES.RSA.id) return { keyType: 'RSA', publicKey: info.bytes };
  const keyType = (['P-256', 'P-384'] as const).find((type) => KEY_TYPES[type].id === curve);
  if (family !== EC_PUBLIC_KEY || keyType === undefined) {
    throw new Error('its key is not P-256, P-384 or RSA');
  }
  return { keyType, publicKey: readBits(bits) };
}

function readConstraints(
  value: Uint8Array | undefined,
): Pick<Certificate, 'isCa' | 'maxPathLength'> {
  const fields = value ? children(readDer(value)) : [];
  const ca = takeIf(fields, TAG.boolean);
  return {
    isCa: ca !== undefined && readBoolean(ca),
    maxPathLength: fields.length > 0 ? readUint(fields[0]) : Infinity,
  };
}

function readKeyUsage(value: Uint8Array | undefined): KeyUsage[] | undefined {
  if (value === undefined) return undefined;
  const [, bits = 0] = tagged(readDer(value), TAG.bitString).content;
  return (Object.keys(KEY_USAGE_BITS) as KeyUsage[]).filter((use) => bits & KEY_USAGE_BITS[use]);
}

/** Whether `issuer` signed a certificate or a CRL. */
export async function isSignedBy(
  { bytes, algorithm, signature }: Signed,
  { keyType, publicKey }: Certificate,
): Promise<boolean> {
  if (algorithm !== KEY_TYPES[keyType].algorithm) return false;
  if (keyType === 'RSA') return rs256Verify(signature, bytes, publicKey);
  try {
    const { Signature } = keyType === 'P-256' ? p256 : p384;
    const compact = Signature.fromBytes(signature, 'der').toBytes('compact');
    return ecdsaVerify(keyType, compact, bytes, publicKey);
  } catch {
    return false;
  }
}

/** For messages. */
export function label({ name }: Certificate): string {
  return JSON.stringify(name);
}
