// The sequential half of an audit: the rules that tie verified entries to each other.
import { toHex } from '../../protocol/bytes.js';
import { enclaveId } from '../../protocol/identity.js';
import type { EntryKind } from '../../protocol/log-entry.js';
import type { Tally } from '../../protocol/tally.js';
import { KEPT_PER_ENCLAVE } from './evidence-index.js';
import type {
  AttestationFact,
  AuditCheck,
  EnvelopeFact,
  Fact,
  Problem,
  ReceiptFact,
  TallyFact,
} from './facts.js';

export interface EnclaveHistory {
  readonly attested: AttestationFact;
  receipts: number;
  /** The highest sequence number so far. */
  sequence: bigint;
  /** The latest that is logged. */
  tally?: TallyFact;
  /** One that the enclave signed for this audit's own challenge. */
  fresh?: Tally;
  /** The hashes of its latest attestation entries. */
  recent: string[];
}

export const CHECK_OF: Readonly<Record<EntryKind, AuditCheck>> = {
  attestation: 'evidence',
  receipt: 'receipts',
  envelope: 'decisions',
  tally: 'tails',
};

export class Replay {
  readonly enclaves = new Map<string, EnclaveHistory>();
  #lastEnvelope: string | undefined;
  #undecided = false;

  /** Takes the next entry, whose hash is `hash`, and gives what is wrong with it here. */
  next(fact: Fact, hash: Uint8Array): Problem[] {
    const kind = fact.kind === 'fault' ? fact.of : fact.kind;
    const problems = kind === 'envelope' ? [] : this.end();
    const problem = this.#apply(fact, hash);
    this.#undecided = kind === 'receipt';
    if (kind === 'envelope') this.#lastEnvelope = toHex(hash);
    return problem ? [...problems, problem] : problems;
  }

  /** What is wrong if no decision comes next. */
  end(): Problem[] {
    const message = 'no decision follows the last receipt';
    return this.#undecided ? [{ check: 'decisions', code: 'DECISION_MISSING', message }] : [];
  }

  /** For a tally that was signed before the checkpoint was fetched. */
  settle(tally: Tally): Problem | undefined {
    const history = this.enclaves.get(enclaveId(tally.signing_key));
    if (history === undefined || tally.count > history.sequence)
      return withheld(tally.count, history?.sequence ?? 0n);
    history.fresh = tally;
    return undefined;
  }

  #apply(fact: Fact, hash: Uint8Array): Problem | undefined {
    if (fact.kind === 'fault')
      return { check: CHECK_OF[fact.of], code: fact.code, message: fact.message };
    if (fact.kind === 'envelope') return this.#envelope(fact);
    if (fact.kind === 'attestation') return this.#attestation(fact, toHex(hash));
    const history = this.enclaves.get(fact.enclave);
    if (history === undefined) {
      const message = `no earlier entry attests the enclave that signed this ${fact.kind}`;
      return { check: CHECK_OF[fact.kind], code: 'NOT_IN_LOG', message };
    }
    return fact.kind === 'receipt' ? receipt(fact, history) : tally(fact, history);
  }

  #attestation(attested: AttestationFact, hash: string): Problem | undefined {
    const history = this.enclaves.get(attested.enclave) ?? {
      attested,
      receipts: 0,
      sequence: 0n,
      recent: [],
    };
    this.enclaves.set(attested.enclave, history);
    if (history.recent.includes(hash))
      return {
        check: 'evidence',
        code: 'ENTRY_REPEATED',
        message: 'this evidence is logged twice',
      };
    history.recent = [...history.recent, hash].slice(-KEPT_PER_ENCLAVE);
    return undefined;
  }

  #envelope({ link }: EnvelopeFact): Problem | undefined {
    if (link === this.#lastEnvelope) return undefined;
    const message = 'the envelope does not link to the envelope before it';
    return { check: 'decisions', code: 'ACTA_CHAIN_BROKEN', message };
  }
}

function receipt({ sequence }: ReceiptFact, history: EnclaveHistory): Problem | undefined {
  const last = history.sequence;
  history.receipts += 1;
  if (sequence > last) history.sequence = sequence;
  if (sequence === last + 1n && !history.tally?.final) return undefined;
  const after = history.tally?.final ? "the enclave's final tally" : `receipt ${last}`;
  const code = sequence > last + 1n ? 'SEQUENCE_GAP' : 'SEQUENCE_CONFLICT';
  return { check: 'sequence', code, message: `receipt ${sequence} comes after ${after}` };
}

function tally(fact: TallyFact, history: EnclaveHistory): Problem | undefined {
  const { serial, count } = fact;
  if (serial <= (history.tally?.serial ?? 0n)) {
    const message = `tally ${serial} comes after tally ${history.tally?.serial}`;
    return { check: 'tails', code: 'ENTRY_REPEATED', message };
  }
  history.tally = fact;
  if (count === history.sequence) return undefined;
  if (count > history.sequence) return withheld(count, history.sequence);
  const message = `a tally of ${count} receipts comes after receipt ${history.sequence}`;
  return { check: 'tails', code: 'LOG_ORDER_INVALID', message };
}

function withheld(count: bigint, logged: bigint): Problem {
  const message = `an enclave counts ${count} receipts, and the log has ${logged} of them`;
  return { check: 'tails', code: 'RECEIPTS_WITHHELD', message };
}
