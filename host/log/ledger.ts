// What the relay puts in the log, and the rules that keep it free of gaps and repeats.
import { signAllowance } from '../../protocol/acta/decision.js';
import type { AirClaims } from '../../protocol/air/claims.js';
import { type Attestation, encodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex, uint64be, utf8, view } from '../../protocol/bytes.js';
import { type Signer, sha256 } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import { canonicalJson } from '../../protocol/json.js';
import type { Tally } from '../../protocol/tally.js';
import type { Clock } from '../../protocol/time.js';
import type { Store } from '../store/store.js';
import { Appender, type CommitObserver, type LoggedEntry } from './appender.js';
import type { Change } from './draft.js';

const ACTA_HEAD = 'acta-head';

/** The relay has no access policy: whoever can reach it is allowed. */
const REASON = 'open_access';

export interface LedgerOptions {
  store: Store;
  actaSigner: Signer;
  clock: Clock;
  onCommit?: CommitObserver | undefined;
}

export interface LoggedReceipt {
  receipt: LoggedEntry;
  envelope: LoggedEntry;
}

export class Ledger {
  readonly #options: LedgerOptions;
  readonly #appender: Appender;

  constructor(options: LedgerOptions) {
    this.#options = options;
    this.#appender = new Appender(options.store, options.onCommit);
  }

  /** The sequence number of the enclave's last durable receipt, or 0. */
  async lastSequence(signingKey: Uint8Array): Promise<bigint> {
    return counter(await this.#options.store.record(utf8(sequenceName(signingKey))));
  }

  /** Logs standing evidence unless it is there already. Gives the entry's hash. */
  async recordAttestation(attestation: Attestation): Promise<Uint8Array> {
    const entry = encodeAttestationEntry(attestation);
    const hash = sha256(entry);
    await this.#appender.append(async (log) => ({
      entries: (await log.indexOf(hash)) === undefined ? [entry] : [],
    }));
    return hash;
  }

  /** Logs a verified receipt with its decision. Gives undefined for a resend of one that is logged. */
  async recordReceipt(
    bytes: Uint8Array,
    claims: AirClaims,
    signingKey: Uint8Array,
  ): Promise<LoggedReceipt | undefined> {
    const { actaSigner, clock } = this.#options;
    const sequence = claims.sequence_number;
    const [receipt, envelope] = await this.#appender.append(async (log) => {
      const last = counter(await log.state(sequenceName(signingKey)));
      if (sequence > last + 1n) {
        throw new VerificationError(
          'SEQUENCE_GAP',
          `receipt ${sequence} came after receipt ${last}`,
        );
      }
      if (sequence <= last) {
        if ((await log.indexOf(sha256(bytes))) !== undefined) return { entries: [] };
        throw new VerificationError(
          'SEQUENCE_CONFLICT',
          `the log holds another receipt with number ${sequence}`,
        );
      }
      const previous = await log.state(ACTA_HEAD);
      const allowance = {
        model: claims.model_id,
        receipt: bytes,
        reason: REASON,
        issuedAt: clock(),
        previous,
      };
      const decision = canonicalJson(signAllowance(allowance, actaSigner));
      return {
        entries: [bytes, decision],
        state: { [ACTA_HEAD]: sha256(decision), [sequenceName(signingKey)]: uint64be(sequence) },
      };
    });
    return receipt && envelope && { receipt, envelope };
  }

  /** Logs a verified tally right after the last receipt that it counts, unless a later one is there. */
  async recordTally(bytes: Uint8Array, { signing_key, serial, count }: Tally): Promise<void> {
    const name = `tally/${toHex(signing_key)}`;
    await this.#appender.append(async (log): Promise<Change> => {
      const last = counter(await log.state(sequenceName(signing_key)));
      if (count > last)
        throw new VerificationError(
          'SEQUENCE_GAP',
          `a count of ${count} came after receipt ${last}`,
        );
      const overtaken = count < last || serial <= counter(await log.state(name));
      return overtaken
        ? { entries: [] }
        : { entries: [bytes], state: { [name]: uint64be(serial) } };
    });
  }

  idle(): Promise<void> {
    return this.#appender.idle();
  }
}

function sequenceName(signingKey: Uint8Array): string {
  return `sequence/${toHex(signingKey)}`;
}

function counter(stored: Uint8Array | undefined): bigint {
  return stored === undefined ? 0n : view(stored).getBigUint64(0);
}
