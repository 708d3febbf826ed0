// How recent an audit's checkpoint is known to be. Every earlier state of an honest log is a
// sound log too, so no other check can tell.
import { enclaveId } from '../../protocol/identity.js';
import { type Accumulator, sameState } from '../../protocol/mmr/accumulator.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import type { Tally } from '../../protocol/tally.js';
import { formatTime } from '../../protocol/time.js';
import type { Fact, Problem, SessionEvent } from './facts.js';

/** An enclave logs a tally every minute, unless it is told otherwise. */
const MAX_LAG_SECONDS = 180;

/** What a relay gave for the audit's challenge, all of it verified. */
export interface Answers {
  tallies: Tally[];
  head?: Accumulator | undefined;
  /** There was no relay to ask. */
  archive?: boolean | undefined;
  /** Why the request failed, if it did. */
  failure?: string | undefined;
}

export interface Freshness {
  /**
   * `challenge`: the log's key signed this state, or one before it, over the audit's challenge.
   * `tally`: a relay of the first release, whose enclave did so soon after its last entry.
   * `enclave-time`, `operator-time`: only the date of an entry, so the log may have grown since.
   */
  basis: 'challenge' | 'tally' | 'enclave-time' | 'operator-time' | 'none';
  /** The checkpoint is no older than this. For `challenge` it is by the auditor's own clock. */
  asOf: string | null;
}

export interface Dating {
  freshness: Freshness;
  /** Whether it rests on something signed over the challenge. */
  live: boolean;
  sentence: string;
  problem?: Problem | undefined;
}

export class FreshnessCheck {
  readonly #answers: Answers;
  readonly #askedAt: number;
  readonly #enclaves = new Map<string, { at: number; session?: SessionEvent }>();
  readonly #newest = { enclave: -Infinity, operator: -Infinity };
  #passedHead: boolean;

  constructor(answers: Answers, askedAt: number) {
    this.#answers = answers;
    this.#askedAt = askedAt;
    this.#passedHead = answers.head?.size === 0n;
  }

  /** Takes each state that the entries give. */
  passes(state: Accumulator): void {
    const { head } = this.#answers;
    if (head?.size === state.size) this.#passedHead = sameState(state, head);
  }

  /** Takes each entry's fact. */
  see(fact: Fact): void {
    if (fact.kind === 'fault') return;
    if (fact.kind === 'attestation') {
      if (!this.#enclaves.has(fact.enclave)) this.#enclaves.set(fact.enclave, { at: -Infinity });
      return;
    }
    const [signer, about] =
      fact.kind === 'envelope'
        ? (['operator', fact.session] as const)
        : (['enclave', fact] as const);
    this.#newest[signer] = Math.max(this.#newest[signer], fact.time);
    const known = about && this.#enclaves.get(about.enclave);
    if (known === undefined) return;
    known.at = Math.max(known.at, fact.time);
    if (fact.kind === 'envelope') known.session = fact.session;
  }

  /** For a log that was read to its end, and whose entries give `checkpoint`. */
  conclude(checkpoint: Accumulator, strict: boolean): Dating {
    const { head, archive, failure } = this.#answers;
    if (head && this.#passedHead) {
      const asOf = formatTime(this.#askedAt);
      const sentence =
        "The checkpoint is no older than this audit: the log's key signed its state over the audit's challenge.";
      return { freshness: { basis: 'challenge', asOf }, live: true, sentence };
    }
    const dated = this.#byEntries();
    if (head) return { ...dated, problem: contradiction(head, checkpoint) };
    if (archive) return dated;
    const byTally = this.#byTally();
    if (byTally || !strict) return byTally ?? dated;
    const cause = failure ? ` (${failure})` : '';
    const message = `nothing signed over this audit's challenge${cause} shows that the checkpoint is the present one; if this is an exported log, say so with --archive`;
    return { ...dated, problem: { check: 'freshness', code: 'CHECKPOINT_STALE', message } };
  }

  /**
   * A forwarder can drop the head from an answer. It cannot change what the log says of the relay
   * that holds an enclave, so a tally counts only where the log says that this relay signs none.
   */
  #byTally(): Dating | undefined {
    for (const { signing_key, time } of this.#answers.tallies) {
      const { at = -Infinity, session } = this.#enclaves.get(enclaveId(signing_key)) ?? {};
      const lag = Math.max(0, Math.ceil((time - at) / 1000));
      if (!session?.open || session.signsChallenges || lag > MAX_LAG_SECONDS) continue;
      const asOf = formatTime(at);
      const sentence = `The checkpoint is no older than ${asOf}, ${lag} seconds before an enclave answered this audit's challenge. This relay signs no challenge itself, so an enclave that joined since then could be hidden.`;
      return { freshness: { basis: 'tally', asOf }, live: true, sentence };
    }
    return undefined;
  }

  /** The operator can write any date, so its own counts only where no enclave has signed one. */
  #byEntries(): Dating {
    const doubt = 'Nothing shows that it is the present one, so the log may have later entries.';
    for (const signer of ['enclave', 'operator'] as const) {
      if (this.#newest[signer] === -Infinity) continue;
      const asOf = formatTime(this.#newest[signer]);
      const sentence = `The checkpoint is no older than ${asOf}, the latest time that ${signer === 'enclave' ? 'an enclave' : 'the operator'} signed in the log. ${doubt}`;
      return { freshness: { basis: `${signer}-time`, asOf }, live: false, sentence };
    }
    const sentence = `No entry has a time, so the checkpoint may be of any age. ${doubt}`;
    return { freshness: { basis: 'none', asOf: null }, live: false, sentence };
  }
}

function contradiction(head: Accumulator, checkpoint: Accumulator): Problem {
  const signed = `${leafCount(head.size)} entries that the log's key signed for this audit's challenge`;
  return head.size > checkpoint.size
    ? {
        check: 'freshness',
        code: 'CHECKPOINT_STALE',
        message: `the checkpoint has ${leafCount(checkpoint.size)} of the ${signed}`,
      }
    : {
        check: 'freshness',
        code: 'LOG_FORKED',
        message: `the log does not begin with the ${signed}`,
      };
}
