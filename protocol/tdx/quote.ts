// Intel's TDX quote, versions 4 and 5. Its verification is in verifier/evidence/tdx.
import type { EnclaveMeasurements } from '../air/claims.js';
import { toHex, view } from '../bytes.js';
import { parseAs } from '../errors.js';

export const TEE_TDX = 0x81;
export const KEY_TYPE_P256 = 2;
export const INTEL_QE_VENDOR = '939a7233f79c4ca9940a0db3957f0607';
export const CERTIFICATION = { pckChain: 5, qeReport: 6 } as const;

/** By version 5's body type: TDX 1.0, TDX 1.5, and TDX 1.5 with more about the service TD. */
export const BODY_BYTES: Readonly<Record<number, number>> = { 2: 584, 3: 648, 4: 885 };
export const QE_REPORT_BYTES = 384;
const MAX_QUOTE_BYTES = 65_536;

/** How long an enclave names one quote. With each new one, the relay logs current collateral. */
export const QUOTE_LIFETIME_MS = 3 * 60 * 60 * 1000;

/** Each field's offset and length. */
export const TD_REPORT = {
  teeTcbSvn: [0, 16],
  mrsignerseam: [64, 48],
  seamAttributes: [112, 8],
  tdAttributes: [120, 8],
  mrtd: [136, 48],
  mrconfigid: [184, 48],
  mrowner: [232, 48],
  mrownerconfig: [280, 48],
  rtmr0: [328, 48],
  rtmr1: [376, 48],
  rtmr2: [424, 48],
  rtmr3: [472, 48],
  reportData: [520, 64],
  teeTcbSvn2: [584, 16],
  mrservicetd: [600, 48],
} as const;

export const QE_REPORT = {
  miscselect: [16, 4],
  attributes: [48, 16],
  mrsigner: [128, 32],
  isvprodid: [256, 2],
  isvsvn: [258, 2],
  reportData: [320, 64],
} as const;

/** The last two fields are empty in a TDX 1.0 report. */
export type TdReport = Record<keyof typeof TD_REPORT, Uint8Array>;
export type QeReport = Record<keyof typeof QE_REPORT, Uint8Array>;

export interface Quote {
  version: number;
  report: TdReport;
  /** The header and the body. */
  signedBytes: Uint8Array;
  /** r‖s on P-256, as is `qe.signature`. */
  signature: Uint8Array;
  /** x‖y. */
  attestationKey: Uint8Array;
  qe: { report: QeReport; signedBytes: Uint8Array; signature: Uint8Array; authData: Uint8Array };
  /** PEM, leaf first. */
  pckChain: Uint8Array;
}

/** Checks the form of a quote, not its signatures. */
export function parseQuote(bytes: Uint8Array): Quote {
  return parseAs('EVIDENCE_MALFORMED', 'the TDX quote', () => {
    if (bytes.length > MAX_QUOTE_BYTES) throw new Error('it is too long');
    const quote = reader(bytes);
    const version = readHeader(quote);
    const body = quote.take(version === 4 ? 584 : readBodySize(quote));
    const signedBytes = bytes.subarray(0, bytes.length - quote.left());
    // What follows the signature data is the rest of the driver's buffer.
    const signatureData = reader(quote.take(quote.u32()));
    return {
      version,
      report: fields(body, TD_REPORT),
      signedBytes,
      ...readSignature(signatureData),
    };
  });
}

/** AIR gives MRTD and the RTMRs the names of PCRs. */
export function airMeasurements(report: TdReport): EnclaveMeasurements {
  const { mrtd: pcr0, rtmr0: pcr1, rtmr1: pcr2, rtmr2: pcr3, rtmr3: pcr4 } = report;
  return { measurement_type: 'tdx-mrtd-rtmr', pcr0, pcr1, pcr2, pcr3, pcr4 };
}

function readHeader(quote: Reader): number {
  const version = quote.u16();
  if (version !== 4 && version !== 5) throw new Error(`its version is ${version}, not 4 or 5`);
  if (quote.u16() !== KEY_TYPE_P256) throw new Error('its attestation key is not on P-256');
  if (quote.u32() !== TEE_TDX) throw new Error('its TEE type is not TDX');
  quote.take(4);
  if (toHex(quote.take(16)) !== INTEL_QE_VENDOR)
    throw new Error("its quoting enclave is not Intel's");
  quote.take(20);
  return version;
}

function readBodySize(quote: Reader): number {
  const [type, size] = [quote.u16(), quote.u32()];
  if (BODY_BYTES[type] !== size)
    throw new Error(`a body of type ${type} and ${size} bytes is no TD report`);
  return size;
}

function readSignature(data: Reader): Omit<Quote, 'version' | 'report' | 'signedBytes'> {
  const [signature, attestationKey] = [data.take(64), data.take(64)];
  const qeData = reader(readCertification(data, CERTIFICATION.qeReport));
  const signedBytes = qeData.take(QE_REPORT_BYTES);
  const qe = {
    report: fields(signedBytes, QE_REPORT),
    signedBytes,
    signature: qeData.take(64),
    authData: qeData.take(qeData.u16()),
  };
  return {
    signature,
    attestationKey,
    qe,
    pckChain: readCertification(qeData, CERTIFICATION.pckChain),
  };
}

/** Certification data is the last thing in whatever holds it. */
function readCertification(data: Reader, expected: number): Uint8Array {
  const type = data.u16();
  if (type !== expected)
    throw new Error(`its certification data has type ${type}, not ${expected}`);
  if (data.u32() !== data.left()) throw new Error('its certification data has the wrong size');
  return data.take(data.left());
}

function fields<Name extends string>(
  bytes: Uint8Array,
  layout: Record<Name, readonly [number, number]>,
): Record<Name, Uint8Array> {
  return Object.fromEntries(
    Object.entries<readonly [number, number]>(layout).map(([name, [offset, length]]) => [
      name,
      bytes.subarray(offset, offset + length),
    ]),
  ) as Record<Name, Uint8Array>;
}

interface Reader {
  take(length: number): Uint8Array;
  u16(): number;
  u32(): number;
  left(): number;
}

function reader(bytes: Uint8Array): Reader {
  let at = 0;
  const take = (length: number): Uint8Array => {
    if (length > bytes.length - at) throw new Error('it ends early');
    at += length;
    return bytes.subarray(at - length, at);
  };
  return {
    take,
    u16: () => view(take(2)).getUint16(0, true),
    u32: () => view(take(4)).getUint32(0, true),
    left: () => bytes.length - at,
  };
}
