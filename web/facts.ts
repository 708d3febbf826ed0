// What Airlock's formats say, as labelled text. Nothing here verifies anything.
import type { ActaEnvelope } from '../protocol/acta/envelope.js';
import type { AirClaims } from '../protocol/air/claims.js';
import { parseReceipt } from '../protocol/air/parse.js';
import { validateClaims } from '../protocol/air/validate.js';
import type { PlatformName } from '../protocol/attestation.js';
import { isZero, toHex } from '../protocol/bytes.js';
import { parseToken } from '../protocol/confidential-space/token.js';
import { isRejection } from '../protocol/errors.js';
import type { Identity } from '../protocol/identity.js';
import { parseNitroDocument } from '../protocol/nitro/document.js';
import { parseQuote } from '../protocol/tdx/quote.js';
import { platformOf } from '../verifier/lone-evidence.js';
import type { Cosigner } from '../verifier/witnesses.js';

export type Fact = readonly [label: string, value: string];

const PLATFORM_NAMES = new Map<string, string>(
  Object.entries({
    nitro: 'AWS Nitro Enclaves',
    tdx: 'Intel TDX',
    'confidential-space': 'Google Confidential Space',
  } satisfies Record<PlatformName, string>),
);

export function platformName(platform: string): string {
  return PLATFORM_NAMES.get(platform) ?? platform;
}

export function readableTime(ms: number): string {
  return new Date(ms).toJSON()?.replace(/T(.*)\.\d+Z/, ' $1 UTC') ?? String(ms);
}

export function claimsOf(receipt: Uint8Array): AirClaims {
  return validateClaims(parseReceipt(receipt).claims);
}

/** A malformed part has nothing to show. The checks are what report it. */
export function ifWellFormed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isRejection(error)) return undefined;
    throw error;
  }
}

export function keyFacts({ issuer, signing_key, encryption_key, settings }: Identity): Fact[] {
  return [
    ['Issuer', issuer],
    ['Signing key', toHex(signing_key)],
    ['Encryption key', toHex(encryption_key)],
    ['Unencrypted requests', settings.plaintext ? 'accepted' : 'refused'],
  ];
}

export function modelFacts(model: Identity | AirClaims): Fact[] {
  return [
    ['Model', model.model_id],
    ['Version', model.model_version],
    ['Model hash', toHex(model.model_hash)],
  ];
}

export function receiptFacts(claims: AirClaims): Fact[] {
  return [
    ['Receipt id', toHex(claims.cti)],
    ['Sequence number', String(claims.sequence_number)],
    ['Signed at', readableTime(claims.iat * 1000)],
    ['Request hash', toHex(claims.request_hash)],
    ['Response hash', toHex(claims.response_hash)],
  ];
}

/** Registers that hold only zeros were never extended, and are left out. */
export function measurementFacts(evidence: Uint8Array): Fact[] {
  const used = (registers: [string, Uint8Array][]): Fact[] =>
    registers.filter(([, value]) => !isZero(value)).map(([name, value]) => [name, toHex(value)]);
  switch (platformOf(evidence)) {
    case 'confidential-space':
      return [['image_digest', parseToken(evidence).claims.submods.container.image_digest]];
    case 'tdx': {
      const { mrtd, rtmr0, rtmr1, rtmr2, rtmr3 } = parseQuote(evidence).report;
      return used(Object.entries({ mrtd, rtmr0, rtmr1, rtmr2, rtmr3 }));
    }
    default:
      return used(
        Array.from(parseNitroDocument(evidence).payload.pcrs, ([at, value]) => [`pcr${at}`, value]),
      );
  }
}

export function envelopeFacts({ payload }: ActaEnvelope): Fact[] {
  return Object.entries(payload).map(([name, value]) => [
    name,
    typeof value === 'string' ? value : JSON.stringify(value),
  ]);
}

export function cosignerFacts(cosigners: readonly Cosigner[]): Fact[] {
  return cosigners.map(({ name, time, verified }) => [
    verified ? 'Cosigned by' : 'Unverified cosigner',
    time === null ? name : `${name}, ${readableTime(Date.parse(time))}`,
  ]);
}
