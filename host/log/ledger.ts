// What the relay puts in the log, and the rules that keep it free of gaps and repeats.
import { signAllowance } from '../../protocol/acta/decision.js';
import type { AirClaims } from '../../protocol/air/claims.js';
import { type Attestation, encodeAttestationEntry } from '../../protocol/attestation.js';
import { toHex, uint64be, view } from '../../protocol/bytes.js';
import { type Signer, sha256 } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import { canonicalJson } from '../../protocol/json.js';
import type { Clock } from '../../protocol/time.js';
import type { LogStore, StoredEntry } from '../store/store.js';
import { Appender } from './appender.js';
import type { LogView } from './draft.js';

const ACTA_HEAD = 'acta-head';
const LOG_KEY = 'log-key';

/** The relay has no access policy: whoever can reach it is allowed. */
const REASON = 'open_access';

export interface LedgerOptions {
  store: LogStore;
  logKey: Uint8Array;
  actaSigner: Signer;
  clock: Clock;
}

export interface LoggedReceipt {
  receipt: StoredEntry;
  envelope: StoredEntry;
}

export class Ledger {
  readonly #options: LedgerOptions;
  readonly #appender: Appender;

  constructor(options: LedgerOptions) {
    this.#options = options;
    this.#appender = new Appender(options.store);
  }

  /** The public key that the log's receipts have been signed with, unless the log is empty. */
  static logKey(store: LogStore): Promise<Uint8Array | undefined> {
    return store.state(LOG_KEY);
  }

  /** The sequence number of the enclave's last durable receipt, or 0. */
  lastSequence(signingKey: Uint8Array): Promise<bigint> {
    return lastSequence(this.#options.store, signingKey);
  }

  /** Logs standing evidence unless it is there already. Gives the entry's hash. */
  async recordAttestation(attestation: Attestation): Promise<Uint8Array> {
    const entry = encodeAttestationEntry(attestation);
    const hash = sha256(entry);
    await this.#appender.append(async (log) =>
      (await log.indexOf(hash)) === undefined
        ? { entries: [entry], state: { [LOG_KEY]: this.#options.logKey } }
        : { entries: [] },
    );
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
      const last = await lastSequence(log, signingKey);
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

  idle(): Promise<void> {
    return this.#appender.idle();
  }
}

function sequenceName(signingKey: Uint8Array): string {
  return `sequence/${toHex(signingKey)}`;
}

async function lastSequence(log: LogView, signingKey: Uint8Array): Promise<bigint> {
  const stored = await log.state(sequenceName(signingKey));
  return stored === undefined ? 0n : view(stored).getBigUint64(0);
}
