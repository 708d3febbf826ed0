// Reads entries into the facts that an audit would give, on the relay's word alone.
import { checkAllowance } from '../../protocol/acta/decision.js';
import { parseEnvelope } from '../../protocol/acta/envelope.js';
import { decodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { isRejection } from '../../protocol/errors.js';
import { decodeIdentity, enclaveId } from '../../protocol/identity.js';
import { parseJson } from '../../protocol/json.js';
import { entryKind } from '../../protocol/log-entry.js';
import { envelopeFact } from '../../verifier/audit/envelope-fact.js';
import { loggedTally } from '../../verifier/audit/examine.js';
import type { AuditedEntry, Fact } from '../../verifier/audit/facts.js';
import { CHECK_OF } from '../../verifier/audit/replay.js';
import { claimsOf, ifWellFormed } from '../facts.js';

/** The enclave's id for the hash of each piece of evidence. */
export type EnclaveIds = Map<string, string>;

export function noteEnclaves(entries: readonly Uint8Array[], ids: EnclaveIds): void {
  for (const entry of entries.filter((one) => entryKind(one) === 'attestation')) {
    ifWellFormed(() => {
      const { evidence, identity } = decodeAttestationEntry(entry);
      ids.set(toHex(sha256(evidence)), enclaveId(decodeIdentity(identity).signing_key));
    });
  }
}

/** A receipt names its enclave only through its evidence, which the page may not have read. */
export function enclaveOf(receipt: Uint8Array, ids: EnclaveIds): string | undefined {
  return ifWellFormed(() => ids.get(toHex(claimsOf(receipt).attestation_doc_hash)));
}

export function claimedEntries(entries: readonly Uint8Array[], first: bigint): AuditedEntry[] {
  let last: Fact | undefined;
  return entries.map((entry, offset) => {
    const place = { number: first + BigInt(offset), hash: sha256(entry) };
    try {
      last = claimedFact(entry, entries[offset - 1], last);
      return { ...place, fact: last, problems: [] };
    } catch (error) {
      if (!isRejection(error)) throw error;
      const [of, { code, message }] = [entryKind(entry), error];
      last = { kind: 'fault', of, code, message };
      return { ...place, fact: last, problems: [{ check: CHECK_OF[of], code, message }] };
    }
  });
}

function claimedFact(entry: Uint8Array, previous?: Uint8Array, known?: Fact): Fact {
  const kind = entryKind(entry);
  if (kind === 'tally') return loggedTally(entry);
  if (kind === 'receipt') {
    const { model_id: model, sequence_number: sequence, iat } = claimsOf(entry);
    return { kind, enclave: '', model, sequence, time: iat * 1000 };
  }
  if (kind === 'envelope') {
    const envelope = parseEnvelope(parseJson(entry));
    if (previous && known?.kind === 'receipt') checkAllowance(envelope, known.model, previous);
    return envelopeFact(envelope);
  }
  const { platform, identity } = decodeAttestationEntry(entry);
  const { signing_key, issuer, model_id, model_hash, security_mode } = decodeIdentity(identity);
  return {
    ...{ kind, issuer, platform, model: model_id, warnings: [] },
    enclave: enclaveId(signing_key),
    modelHash: toHex(model_hash),
    simulated: security_mode !== 'production',
  };
}
