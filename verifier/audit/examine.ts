// The costly half of an audit: every signature and every piece of evidence. Runs do not depend on
// each other, so they can be examined in any order and on any thread.
import { checkAllowance } from '../../protocol/acta/decision.js';
import { type ActaEnvelope, parseEnvelope, verifyEnvelope } from '../../protocol/acta/envelope.js';
import { DECISION } from '../../protocol/acta/receipt-types.js';
import { CLAIM_KEYS } from '../../protocol/air/claims.js';
import { parseReceipt } from '../../protocol/air/parse.js';
import { decodeAttestationEntry, encodeAttestationEntry } from '../../protocol/attestation.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { isRejection, VerificationError } from '../../protocol/errors.js';
import { enclaveId } from '../../protocol/identity.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { entryKind } from '../../protocol/log-entry.js';
import { verifyTally } from '../../protocol/tally.js';
import { checkPolicyPin } from '../acta/policy-pin.js';
import { appraiseEnclave, ENCLAVE_CHECKS, releasesOf, type TrustedEnclave } from '../enclave.js';
import { verifyParsedReceipt } from '../enclave-receipt.js';
import { Checklist } from '../report.js';
import type { Trust } from '../trust.js';
import { envelopeFact } from './envelope-fact.js';
import type {
  AttestationFact,
  EnvelopeFact,
  Examine,
  Fact,
  FindEvidence,
  LoggedEvidence,
  ReceiptFact,
  TallyFact,
} from './facts.js';

const CACHED_APPRAISALS = 256;

interface Appraisal {
  enclave: TrustedEnclave;
  fact: AttestationFact;
}

/** An examiner serves one audit, since it remembers appraisals by entry number. */
export function createExaminer(trust: Trust): Examine {
  const appraisals = new Map<bigint, Promise<Appraisal>>();

  function appraised({ number, entry }: LoggedEvidence): Promise<Appraisal> {
    const appraisal = appraisals.get(number) ?? appraise(entry, trust);
    if (appraisals.size >= CACHED_APPRAISALS) appraisals.clear();
    appraisals.set(number, appraisal);
    return appraisal;
  }

  /** TDX evidence is logged again when its collateral changes, and any one entry may cover a receipt. */
  async function receipt(
    entry: Uint8Array,
    number: bigint,
    find: FindEvidence,
  ): Promise<ReceiptFact> {
    const parsed = parseReceipt(entry, { strict: true });
    const named = parsed.claims.get(CLAIM_KEYS.attestation_doc_hash);
    let failure: unknown;
    for (const logged of named instanceof Uint8Array ? await find(toHex(named)) : []) {
      if (logged.number >= number) break;
      try {
        const { enclave, fact } = await appraised(logged);
        const { sequence_number: sequence, iat } = verifyParsedReceipt(parsed, enclave);
        return {
          kind: 'receipt',
          enclave: fact.enclave,
          model: fact.model,
          sequence,
          time: iat * 1000,
        };
      } catch (error) {
        failure = error;
      }
    }
    throw (
      failure ??
      new VerificationError(
        'NOT_IN_LOG',
        'no earlier entry holds the evidence that the receipt names',
      )
    );
  }

  return async ({ first, entries, before }, findEvidence) => {
    const find = remembering(findEvidence);
    const facts: Fact[] = [];
    // Without its own receipt an envelope would be a fault, and a fault excuses the next entry.
    const lead = before === undefined || entryKind(before) === 'envelope' ? [] : [before];
    const all = [...lead, ...entries];
    let number = first - BigInt(lead.length);
    for (const entry of all) {
      const of = entryKind(entry);
      try {
        if (of === 'receipt') facts.push(await receipt(entry, number, find));
        else if (of === 'attestation') facts.push((await appraised({ number, entry })).fact);
        else if (of === 'tally') facts.push(loggedTally(entry));
        else facts.push(envelope(entry, trust, all[facts.length - 1], facts.at(-1)));
      } catch (error) {
        if (!isRejection(error)) throw error;
        facts.push({ kind: 'fault', of, code: error.code, message: error.message });
      }
      number += 1n;
    }
    return facts.slice(lead.length);
  };
}

function remembering(find: FindEvidence): FindEvidence {
  const found = new Map<string, ReturnType<FindEvidence>>();
  return (hash) => {
    const logged = found.get(hash) ?? find(hash);
    found.set(hash, logged);
    return logged;
  };
}

async function appraise(entry: Uint8Array, trust: Trust): Promise<Appraisal> {
  const attestation = decodeAttestationEntry(entry);
  requireCanonical(entry, encodeAttestationEntry(attestation));
  const checks = new Checklist(ENCLAVE_CHECKS);
  const enclave = await appraiseEnclave(attestation, trust, undefined, checks);
  // The list does not say when a release was revoked, so its receipts may be from before.
  const releases = trust.releases && releasesOf(enclave, trust.releases);
  if (releases?.every(({ revoked }) => revoked))
    checks.warn(`The log holds an enclave of the revoked release ${releases.at(-1)?.name}.`);
  const { signing_key, issuer, model_id, model_hash } = enclave.identity;
  const { simulated, warnings } = checks.report();
  const fact: AttestationFact = {
    kind: 'attestation',
    enclave: enclaveId(signing_key),
    issuer,
    model: model_id,
    modelHash: toHex(model_hash),
    platform: attestation.platform,
    simulated,
    warnings,
  };
  return { enclave, fact };
}

export function loggedTally(entry: Uint8Array): TallyFact {
  const { signing_key, serial, count, time, final } = verifyTally(entry);
  return { kind: 'tally', enclave: enclaveId(signing_key), serial, count, time, final };
}

/** The entry after a receipt must be the decision that allowed it, and only such an entry may be. */
function envelope(
  entry: Uint8Array,
  trust: Trust,
  previous: Uint8Array | undefined,
  known: Fact | undefined,
): EnvelopeFact {
  const parsed = parseEnvelope(parseJson(entry));
  requireCanonical(entry, canonicalJson(parsed));
  verifyEnvelope(parsed, trust.actaKeys);
  if (previous && known?.kind === 'receipt') {
    checkAllowance(parsed, known.model, previous);
    checkPolicyPin(parsed.payload, trust.policyDigests);
  }
  // A faulty receipt is reported already.
  else if (known?.kind !== 'fault' || known.of !== 'receipt') requireNoInference(parsed);
  return envelopeFact(parsed);
}

/** An `allow` stands for an inference unless it says otherwise, so leaving a field out excuses nothing. */
function requireNoInference({ payload }: ActaEnvelope): void {
  const { type, decision, payload_digest, served, mode } = payload;
  if (payload_digest !== undefined)
    throw new VerificationError(
      'NOT_IN_LOG',
      'the receipt that this decision names is not before it',
    );
  const toolCall = mode === 'enforce' || mode === 'shadow';
  if (type === DECISION && decision === 'allow' && served !== false && !toolCall)
    throw new VerificationError(
      'NOT_IN_LOG',
      'the decision allows a request, and neither follows a receipt nor says that the request failed',
    );
}

/** A second spelling would let one statement stand in the log twice, under two hashes. */
function requireCanonical(entry: Uint8Array, canonical: Uint8Array): void {
  if (!equal(entry, canonical))
    throw new VerificationError('ENTRY_MALFORMED', 'the entry is not in canonical form');
}
