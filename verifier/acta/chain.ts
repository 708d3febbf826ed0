import { checkLink, envelopeHash, readLink } from '../../protocol/acta/chain.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { InputError, parseAs, VerificationError } from '../../protocol/errors.js';
import { type JsonValue, parseJson } from '../../protocol/json.js';
import { Checklist, type Report } from '../report.js';
import { previousHash } from './envelope.js';
import { type IssuerKeys, type KeySource, SOURCE_NAMES } from './keys.js';
import { at } from './position.js';
import { parseActaReceipt, type Receipt } from './receipt.js';
import { undecided } from './undecided.js';
import { receiptWarnings } from './warnings.js';

export interface ChainOptions {
  /** The envelope before the first. Without it, the first must begin the chain. */
  previous?: string | undefined;
  /** The hash of an envelope that the chain must hold. Nothing else shows that an end was cut off. */
  head?: Uint8Array | undefined;
  /** The envelopes need not be one whole chain: any without a link begins another (section 6.7.1). */
  sequence?: boolean | undefined;
}

export interface ChainReport extends Report {
  keySource: KeySource;
  /** Given, like the last envelope's hash, only if the chain verified. */
  length?: number;
  head?: string;
  /** With `sequence`: the envelopes at which a chain begins, counted from 1. */
  starts?: number[];
}

const CHECKS = { chain: 'Chain', head: 'Known head' } as const;

/**
 * Verifies envelopes in order. A file holds one envelope, an array, or one envelope a line.
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { verifyActaChain } from 'airlock-tee';
 * const { ok, length, head } = await verifyActaChain([readFileSync('chain.jsonl', 'utf8')], {
 *   keys: trust.actaKeys,
 *   keySource: 'trust-file',
 * });
 * ```
 */
export async function verifyActaChain(
  files: readonly string[],
  { keys, keySource }: IssuerKeys,
  { previous, head, sequence = false }: ChainOptions = {},
): Promise<ChainReport> {
  if (sequence && previous !== undefined) {
    throw new InputError('USAGE', 'a previous envelope claims one chain, and a sequence does not');
  }
  const checks = new Checklist(CHECKS);
  const hashes: Uint8Array[] = [];
  const starts: number[] = [];
  const open = undecided();

  function checkPlace({ linked }: Receipt, start: Uint8Array | undefined): void {
    const link = readLink(linked);
    if (!sequence || (link !== undefined && hashes.length > 0)) {
      checkLink(linked, hashes.at(-1) ?? start);
      return;
    }
    starts.push(hashes.length + 1);
    if (link) checks.warn('The first envelope links to an earlier one, which was not supplied.');
    else if (hashes.length > 0)
      checks.warn('There are several chains, and a missing one would not show.');
  }

  async function walk(): Promise<void> {
    const start = previous === undefined ? undefined : previousHash(previous, keys);
    for (const value of files.flatMap(splitEnvelopes)) {
      const place = `envelope ${hashes.length + 1}`;
      const receipt = at(place, () => parseActaReceipt(value));
      await open.attempt(() => at(place, () => receipt.verify(keys)));
      await open.attempt(() => at(place, () => checkPlace(receipt, start)));
      for (const warning of receiptWarnings(receipt)) checks.warn(warning);
      hashes.push(envelopeHash(receipt.whole));
    }
    if (hashes.length === 0) throw new VerificationError('ACTA_MALFORMED', 'the chain is empty');
    open.settle();
  }

  function checkHolds(known: Uint8Array): void {
    if (hashes.some((hash) => equal(hash, known))) return;
    throw new VerificationError('ACTA_CHAIN_BROKEN', 'the chain does not reach the known head');
  }

  const report = await checks.conclude(async () => {
    await checks.run(
      'chain',
      walk,
      () =>
        `Each envelope of ${hashes.length} follows the one before${sequence ? ' or begins a chain' : ''}, signed by a key from ${SOURCE_NAMES[keySource]}.`,
    );
    await checks.runIfGiven('head', head, checkHolds, {
      passed: 'The chain holds the envelope with the given hash.',
      skipped: 'None was given, so envelopes cut from the end would not show.',
    });
  });
  const last = hashes.at(-1);
  return {
    ...report,
    keySource,
    ...(report.ok && last && { length: hashes.length, head: toHex(last) }),
    ...(report.ok && sequence && { starts }),
  };
}

export function splitEnvelopes(file: string): JsonValue[] {
  const lines = file.split('\n').map((line) => line.trim());
  const filled = lines.filter(Boolean);
  if (filled.length > 0 && !/^\{.*\}$/s.test(filled[0] ?? '')) {
    return [parseAs('ACTA_MALFORMED', 'the chain', () => parseJson(file))].flat();
  }
  return lines.flatMap((line, index) =>
    line === '' ? [] : [parseAs('ACTA_MALFORMED', 'the chain', () => parseLine(file, line, index))],
  );
}

function parseLine(file: string, line: string, index: number): JsonValue {
  try {
    return parseJson(line);
  } catch {
    // Fails again, now at the line and column that it has in the file.
    return parseJson('\n'.repeat(index) + file.split('\n')[index]);
  }
}
