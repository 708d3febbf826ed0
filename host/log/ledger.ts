// What the relay puts in the log, and the rules that keep it free of gaps and repeats.

import { allowance } from '../../protocol/acta/decision.js';
import type { Statement } from '../../protocol/acta/envelope.js';
import { lifecycle } from '../../protocol/acta/lifecycle.js';
import type { AirClaims } from '../../protocol/air/claims.js';
import { type Attestation, encodeAttestationEntry } from '../../protocol/attestation.js';
import { equal, toHex, uint64be, utf8, view } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Tally } from '../../protocol/tally.js';
import type { Clock } from '../../protocol/time.js';
import { type DirectoryHead, directoryHeadStatement } from '../../protocol/tlog/directory-head.js';
import type { Keyring } from '../keyring.js';
import { missing } from '../store/failure.js';
import type { Store } from '../store/store.js';
import { Appender, type CommitObserver, type LoggedEntry } from './appender.js';
import { nextEnvelope } from './chain.js';
import type { Change, LogView } from './draft.js';

const POLICY = 'acta-policy';
/** The size of the directory's last head that was logged in its turn. */
const DIRECTORY_SIZE = 'directory-size';

/** For a receipt that comes after its call has gone: nobody got the answer, or knows who asked. */
const RECOVERED = { reason: 'receipt_recovered' };

export interface LedgerOptions {
  store: Store;
  keyring: Keyring;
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
    decided: JsonObject = RECOVERED,
  ): Promise<LoggedReceipt | undefined> {
    const sequence = claims.sequence_number;
    const counted = sequenceName(signingKey);
    const [receipt, envelope] = await this.#appender.append(async (log) => {
      const last = counter(await log.state(counted));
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
      const { entry, state } = await this.#sign(log, allowance(decided, claims.model_id, bytes));
      // With no prototype it is a hash table, and V8 makes no class for each receipt's own name.
      const records: Record<string, Uint8Array> = Object.assign(Object.create(null), state);
      records[counted] = uint64be(sequence);
      records[receiptName(claims.cti)] = sha256(bytes);
      return { entries: [bytes, entry], state: records };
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

  /** Logs an envelope that stands without a receipt. */
  async record(statement: Statement): Promise<LoggedEntry> {
    const [logged] = await this.#appender.append(async (log) => {
      const { entry, state } = await this.#sign(log, statement);
      return { entries: [entry], state };
    });
    if (logged === undefined) throw missing('the envelope just written');
    return logged;
  }

  /** Logs the policy's digest, or that there is no policy, unless that is what the log last said. */
  async recordPolicy(digest: string | undefined): Promise<void> {
    const mark = utf8(digest ?? 'open');
    await this.#appender.append(async (log): Promise<Change> => {
      if (equal((await log.state(POLICY)) ?? utf8('open'), mark)) return { entries: [] };
      const fields = digest === undefined ? { reason: 'open_access' } : { policy_digest: digest };
      const { entry, state } = await this.#sign(log, lifecycle('config_change', 'relay', fields));
      return { entries: [entry], state: { ...state, [POLICY]: mark } };
    });
  }

  async lastDirectoryHead(): Promise<number | undefined> {
    const stored = await this.#options.store.record(utf8(DIRECTORY_SIZE));
    return stored && Number(counter(stored));
  }

  /** Logs a head of the directory once. `inOrder` makes it the last head, from which to go on. */
  async recordDirectoryHead(head: DirectoryHead, { inOrder }: { inOrder: boolean }): Promise<void> {
    const [name, size] = [directoryHeadName(head.size), BigInt(head.size)];
    await this.#appender.append(async (log): Promise<Change> => {
      const advances = inOrder && size > counter(await log.state(DIRECTORY_SIZE));
      const mark: Change['state'] = advances ? { [DIRECTORY_SIZE]: uint64be(size) } : {};
      if (await log.state(name)) return { entries: [], state: mark };
      const { entry, state } = await this.#sign(log, directoryHeadStatement(head));
      return { entries: [entry], state: { ...state, ...mark, [name]: sha256(entry) } };
    });
  }

  /** True for the one caller, in any relay, who claims the record `name` first. */
  async claim(name: string): Promise<boolean> {
    let first = false;
    await this.#appender.append(async (log) => {
      first = (await log.state(name)) === undefined;
      return { entries: [], state: first ? { [name]: Uint8Array.of(1) } : {} };
    });
    return first;
  }

  idle(): Promise<void> {
    return this.#appender.idle();
  }

  #sign(log: LogView, statement: Statement): ReturnType<typeof nextEnvelope> {
    return nextEnvelope(log, statement, this.#options.keyring, this.#options.clock());
  }
}

/** The record that leads from a receipt's id to its entry's hash. */
export function receiptName(cti: Uint8Array): string {
  return `receipt/${toHex(cti)}`;
}

/** The record that leads from a size of the directory to the hash of the entry with its head. */
export function directoryHeadName(size: number): string {
  return `directory-head/${size}`;
}

function sequenceName(signingKey: Uint8Array): string {
  return `sequence/${toHex(signingKey)}`;
}

function counter(stored: Uint8Array | undefined): bigint {
  return stored === undefined ? 0n : view(stored).getBigUint64(0);
}
