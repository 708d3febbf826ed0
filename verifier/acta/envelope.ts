import { checkLink, envelopeHash, readLink } from '../../protocol/acta/chain.js';
import { parseDisclosures, provenFields } from '../../protocol/acta/disclosure.js';
import {
  type ActaEnvelope,
  type ActaPayload,
  checkAge,
  parseEnvelope,
} from '../../protocol/acta/envelope.js';
import { type ActaKey, describeWindow, kidOf } from '../../protocol/acta/keys.js';
import { parseAs } from '../../protocol/errors.js';
import { type JsonObject, parseJson } from '../../protocol/json.js';
import type { Clock } from '../../protocol/time.js';
import { Checklist, type Report } from '../report.js';
import { type IssuerKeys, type KeySource, SOURCE_NAMES } from './keys.js';
import { at } from './position.js';
import { dated, parseActaReceipt, type Receipt } from './receipt.js';
import { undecided } from './undecided.js';
import { receiptWarnings } from './warnings.js';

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
  /** Given, like `disclosed`, only if everything verified. A flat receipt's may lack any field. */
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

const readJson = (file: File) =>
  parseAs('ACTA_MALFORMED', 'the Acta envelope', () => parseJson(file));

const readReceipt = (file: File): Receipt => parseActaReceipt(readJson(file));

/** For a caller who acts on the fields: only the envelope shape, and one that fits its type. */
export function readEnvelope(file: File): ActaEnvelope {
  return parseEnvelope(readJson(file));
}

/**
 * Verifies one envelope or flat receipt from any issuer. It throws only when no verdict can be reached.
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
  const open = undecided();
  async function attempt(id: keyof typeof CHECKS, step: () => Promise<unknown>): Promise<void> {
    const reason = await open.attempt(step);
    if (reason) checks.skip(id, `It could not be checked: ${reason.message}.`);
  }

  const report = await checks.conclude(async () => {
    const receipt = await checks.run('envelope', () => readReceipt(file), describeReceipt);
    found.payload = receipt.payload as ActaPayload;
    await attempt('signature', () =>
      checks.run(
        'signature',
        () => receipt.verify(keys),
        (key) => describeSigner(key, keySource),
      ),
    );
    await attempt('link', () => checks.run('link', () => readLink(receipt.linked), describeLink));
    await attempt('previous', () =>
      checks.runIfGiven('previous', previous, (given) => checkFollows(receipt, given, keys), {
        passed: 'It follows the previous envelope, which also verifies.',
        skipped: 'No previous envelope was given.',
      }),
    );
    await checks.runIfGiven(
      'disclosures',
      disclosures,
      (given) => {
        found.disclosed = provenFields(receipt.payload, parseDisclosures(parseJson(given)));
      },
      { passed: 'The envelope commits to each disclosed value.', skipped: 'None was given.' },
    );
    const limitAge = (limit: number) => checkAge(dated(receipt, 'the age limit'), clock(), limit);
    await attempt('age', () =>
      checks.runIfGiven('age', maxAgeSeconds, limitAge, {
        passed: `It is at most ${maxAgeSeconds} seconds old.`,
        skipped: 'No age limit was given.',
      }),
    );
    open.settle();
    for (const warning of receiptWarnings(receipt, found.disclosed)) checks.warn(warning);
  });
  return { ...report, keySource, ...(report.ok && found) };
}

/** Gives the hash of a verified envelope that another is said to follow. */
export function previousHash(file: File, keys: readonly ActaKey[]): Uint8Array {
  return at('the previous envelope', () => {
    const previous = readReceipt(file);
    previous.verify(keys);
    return envelopeHash(previous.whole);
  });
}

function checkFollows({ linked }: Receipt, previous: File, keys: readonly ActaKey[]): void {
  checkLink(linked, previousHash(previous, keys));
}

function describeReceipt({ payload: { type, issued_at: time } }: Receipt): string {
  const kind =
    typeof type === 'string' ? `a ${JSON.stringify(type)} receipt` : 'a receipt of no type';
  return `It is ${kind}, ${typeof time === 'string' ? `dated ${time}` : 'with no date'}.`;
}

function describeLink(link: string | undefined): string {
  return link ? `It links to the envelope with hash ${link}.` : 'It links to no other.';
}

function describeSigner(key: ActaKey, source: KeySource): string {
  const window = describeWindow(key);
  const validity = window === '' ? 'has no validity window' : `is valid ${window}`;
  return `${kidOf(key)} signed it with ${key.algorithm}. The key comes from ${SOURCE_NAMES[source]} and ${validity}.`;
}
