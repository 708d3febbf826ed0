import { checkLink, envelopeHash, readLink } from '../../protocol/acta/chain.js';
import { parseDisclosures, verifyDisclosures } from '../../protocol/acta/disclosure.js';
import {
  type ActaEnvelope,
  type ActaPayload,
  checkAge,
  parseEnvelope,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { type ActaKey, describeWindow, kidOf } from '../../protocol/acta/keys.js';
import { parseAs } from '../../protocol/errors.js';
import { type JsonObject, parseJson } from '../../protocol/json.js';
import type { Clock } from '../../protocol/time.js';
import { Checklist, type Report } from '../report.js';
import { type IssuerKeys, type KeySource, SOURCE_NAMES } from './keys.js';
import { at } from './position.js';
import { envelopeWarnings } from './warnings.js';

type File = string | Uint8Array;

export interface EnvelopeOptions {
  /** The envelope that must stand just before this one in its chain. */
  previous?: File | undefined;
  /** Disclosures of committed fields, all of which must hold. */
  disclosures?: File | undefined;
  maxAgeSeconds?: number | undefined;
  clock?: Clock | undefined;
}

export interface EnvelopeReport extends Report {
  keySource: KeySource;
  /** Given, like `disclosed`, only if everything verified. */
  payload?: ActaPayload;
  disclosed?: JsonObject;
}

const CHECKS = {
  envelope: 'Envelope',
  signature: 'Signature',
  link: 'Link',
  previous: 'Chain',
  disclosures: 'Disclosures',
  age: 'Age',
} as const;

export function readEnvelope(file: File): ActaEnvelope {
  return parseEnvelope(parseAs('ACTA_MALFORMED', 'the Acta envelope', () => parseJson(file)));
}

/**
 * Verifies one envelope from any issuer. It throws only when no verdict can be reached.
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { verifyActaEnvelope } from 'airlock-tee';
 * const { ok, code, payload } = await verifyActaEnvelope(readFileSync('decision.json'), {
 *   keys: trust.actaKeys,
 *   keySource: 'trust-file',
 * });
 * ```
 */
export async function verifyActaEnvelope(
  file: File,
  { keys, keySource }: IssuerKeys,
  { previous, disclosures, maxAgeSeconds, clock = Date.now }: EnvelopeOptions = {},
): Promise<EnvelopeReport> {
  const checks = new Checklist(CHECKS);
  const found: Pick<EnvelopeReport, 'payload' | 'disclosed'> = {};
  const report = await checks.conclude(async () => {
    const envelope = await checks.run('envelope', () => readEnvelope(file), describeEnvelope);
    found.payload = envelope.payload;
    for (const warning of envelopeWarnings(envelope)) checks.warn(warning);
    await checks.run(
      'signature',
      () => verifyEnvelope(envelope, keys),
      (key) => describeSigner(key, keySource),
    );
    await checks.run(
      'link',
      () => readLink(envelope),
      (link) => (link ? `It links to the envelope with hash ${link}.` : 'It links to no other.'),
    );
    await checks.runIfGiven('previous', previous, (given) => checkFollows(envelope, given, keys), {
      passed: 'It follows the previous envelope, which also verifies.',
      skipped: 'No previous envelope was given.',
    });
    await checks.runIfGiven(
      'disclosures',
      disclosures,
      (given) => {
        found.disclosed = verifyDisclosures(envelope, parseDisclosures(parseJson(given)));
      },
      { passed: 'The envelope commits to each disclosed value.', skipped: 'None was given.' },
    );
    await checks.runIfGiven('age', maxAgeSeconds, (limit) => checkAge(envelope, clock(), limit), {
      passed: `It is at most ${maxAgeSeconds} seconds old.`,
      skipped: 'No age limit was given.',
    });
  });
  return { ...report, keySource, ...(report.ok && found) };
}

/** Gives the hash of a verified envelope that another is said to follow. */
export function previousHash(file: File, keys: readonly ActaKey[]): Uint8Array {
  return at('the previous envelope', () => {
    const previous = readEnvelope(file);
    verifyEnvelope(previous, keys);
    return envelopeHash(previous);
  });
}

function checkFollows(envelope: ActaEnvelope, previous: File, keys: readonly ActaKey[]): void {
  checkLink(envelope, previousHash(previous, keys));
}

function describeEnvelope({ payload }: ActaEnvelope): string {
  return `It is a ${JSON.stringify(payload.type)} receipt, dated ${payload.issued_at}.`;
}

function describeSigner(key: ActaKey, source: KeySource): string {
  const window = describeWindow(key);
  const validity = window === '' ? 'has no validity window' : `is valid ${window}`;
  return `${kidOf(key)} signed it with ${key.algorithm}. The key comes from ${SOURCE_NAMES[source]} and ${validity}.`;
}
