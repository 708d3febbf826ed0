import { createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { concat, fromHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import {
  BODY_BYTES,
  CERTIFICATION,
  INTEL_QE_VENDOR,
  KEY_TYPE_P256,
  QE_REPORT,
  QE_REPORT_BYTES,
  type QeReport,
  TD_REPORT,
  type TdReport,
  TEE_TDX,
} from '../../protocol/tdx/quote.js';
import { toPem } from '../certificates.js';
import { MACHINE, type Pki } from './pki.js';

export interface QuoteSpec {
  report: Partial<TdReport>;
  qeReport?: Partial<QeReport>;
  /** Makes a quote of version 5 in place of 4. */
  bodyType?: number;
}

const u16 = (value: number): Uint8Array => Uint8Array.of(value, value >> 8);
const u32 = (value: number): Uint8Array => concat(u16(value), u16(value >> 16));
const sized = (data: Uint8Array): Uint8Array => concat(u32(data.length), data);

export function signP256(message: Uint8Array, key: KeyObject): Uint8Array {
  return sign('sha256', message, { key, dsaEncoding: 'ieee-p1363' });
}

/** A quote in Intel's format. Fields that are left out are those of a healthy TD. */
export function issueQuote(pki: Pki, spec: QuoteSpec): Uint8Array {
  const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
  const publicKey = createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-64);
  const signed = headerAndBody(spec);
  const certification = certifyKey(publicKey, pki, spec);
  return concat(
    signed,
    sized(
      concat(signP256(signed, key), publicKey, u16(CERTIFICATION.qeReport), sized(certification)),
    ),
  );
}

function headerAndBody({ report, bodyType }: QuoteSpec): Uint8Array {
  const svns = Uint8Array.from(MACHINE.teeTcbSvn);
  const body = layOut(BODY_BYTES[bodyType ?? 2] ?? 0, TD_REPORT, {
    teeTcbSvn: svns,
    teeTcbSvn2: svns,
    // SEPT_VE_DISABLE.
    tdAttributes: u32(1 << 28),
    ...report,
  });
  const header = concat(
    u16(bodyType === undefined ? 4 : 5),
    u16(KEY_TYPE_P256),
    u32(TEE_TDX),
    u32(0),
    fromHex(INTEL_QE_VENDOR),
    new Uint8Array(20),
  );
  return bodyType === undefined ? concat(header, body) : concat(header, u16(bodyType), sized(body));
}

function certifyKey(publicKey: Uint8Array, { root, ca, pck }: Pki, spec: QuoteSpec): Uint8Array {
  const authData = Uint8Array.from({ length: 32 }, (_, index) => index);
  const report = layOut(QE_REPORT_BYTES, QE_REPORT, {
    attributes: fromHex(MACHINE.qe.attributes),
    mrsigner: fromHex(MACHINE.qe.mrsigner),
    isvprodid: u16(MACHINE.qe.isvprodid),
    isvsvn: u16(MACHINE.qe.isvsvn),
    reportData: sha256(concat(publicKey, authData)),
    ...spec.qeReport,
  });
  return concat(
    report,
    signP256(report, pck.key),
    u16(authData.length),
    authData,
    u16(CERTIFICATION.pckChain),
    sized(utf8(`${toPem(pck, ca, root)}\0`)),
  );
}

function layOut<Name extends string>(
  size: number,
  layout: Record<Name, readonly [number, number]>,
  values: Partial<Record<Name, Uint8Array>>,
): Uint8Array {
  const bytes = new Uint8Array(size);
  for (const name of Object.keys(values) as Name[]) {
    const [offset] = layout[name];
    if (offset < size) bytes.set(values[name] ?? [], offset);
  }
  return bytes;
}
