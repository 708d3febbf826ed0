// Holds a checkpoint of the RFC 6962 tree to the reader's witness policies. Every key, the origin
// and the quorum come from the reader's own files.
import { equal, view } from '../protocol/bytes.js';
import type { NamedKey } from '../protocol/crypto/jwk.js';
import { PolicyError } from '../protocol/errors.js';
import { formatTime } from '../protocol/time.js';
import {
  parseTreeCheckpoint,
  type TreeCheckpoint,
  verifyTreeCheckpoint,
} from '../protocol/tlog/checkpoint.js';
import { verifyCosignatures } from '../protocol/tlog/cosignature.js';
import { checkpointKeys, type NoteKey } from '../protocol/tlog/keys.js';
import { type NoteSignature, signaturesBy } from '../protocol/tlog/note.js';
import type { WitnessPolicy } from '../protocol/tlog/policy.js';
import { meetsQuorum, type Quorum } from '../protocol/tlog/quorum.js';

const MAX_NAMED = 8;
const MAX_NAME_LENGTH = 120;
/** A time and an Ed25519 signature. */
const COSIGNATURE_BYTES = 72;
const MAX_DATE_SECONDS = 253_402_300_799n;
/** A relay has even an idle log cosigned every minute. */
const RECENT_MINUTES = 10;

export interface Cosigner {
  /** The name of its key. */
  name: string;
  /** In RFC 3339, by the witness's clock. Null if the line is of a kind that Airlock cannot read. */
  time: string | null;
  /** If false, the reader has no key for it, and name and time are only the relay's word. */
  verified: boolean;
}

export interface Witnessing {
  checkpoint: TreeCheckpoint;
  /** The verified ones first. */
  cosigners: Cosigner[];
}

/** What all of `policies` demand together. Undefined if that is nothing. */
export function demandedQuorum(policies: readonly WitnessPolicy[] = []): Quorum | undefined {
  const members = policies.map(({ quorum }) => quorum).filter((quorum) => !meetsQuorum(quorum, []));
  return members.length > 1 ? { threshold: members.length, members } : members[0];
}

/**
 * Throws unless one of `logKeys` signed `note` and every policy's quorum has cosigned it. With no
 * policy, it verifies the log's signature alone.
 */
export function judgeCheckpoint(
  note: string | Uint8Array,
  logKeys: readonly NamedKey[],
  policies: readonly WitnessPolicy[] = [],
): Witnessing {
  if (policies.length === 0) {
    const checkpoint = underAnyOrigin(note, logKeys);
    return { checkpoint, cosigners: claimedCosigners(checkpoint) };
  }
  const verified = policies.flatMap((policy) => {
    const signed = verifyTreeCheckpoint(note, originKeys(policy, logKeys));
    const keys = policy.witnesses.map(({ key }) => key);
    const found = verifyCosignatures(signed, keys);
    const cosigned = found.map(({ key }) => key);
    if (meetsQuorum(policy.quorum, cosigned)) return found;
    const missing = policy.witnesses.filter(({ key }) => !cosigned.includes(key));
    throw new PolicyError(
      'QUORUM_NOT_MET',
      `the checkpoint of ${signed.size} entries lacks the witnesses' quorum: no cosignature from ${listOf(missing.map(({ name }) => name))}`,
    );
  });
  const distinct = verified.filter(
    ({ key }, at) =>
      verified.findIndex((other) => equal(other.key.publicKey, key.publicKey)) === at,
  );
  const checkpoint = parseTreeCheckpoint(note);
  // A line that borrows a verified witness's name could pass for a second word of that witness.
  const others = claimedCosigners(checkpoint).filter(
    ({ name }) => !verified.some(({ key }) => key.name === name),
  );
  const known = distinct.map(({ key, time }) => ({
    name: key.name,
    time: formatTime(time),
    verified: true,
  }));
  return { checkpoint, cosigners: [...known, ...others] };
}

/**
 * For a live log. A witness that has seen a larger tree cosigns no smaller one, so old cosignatures
 * are all that an operator has for a state that the log has left behind.
 */
export function staleQuorumWarnings(
  found: Witnessing | undefined,
  policies: readonly WitnessPolicy[] | undefined,
  now: number,
): string[] {
  if (!found || !policies) return [];
  const since = now - RECENT_MINUTES * 60_000;
  const recent = policies.every(({ witnesses, quorum }) => {
    const all = verifyCosignatures(
      found.checkpoint,
      witnesses.map(({ key }) => key),
    );
    return meetsQuorum(
      quorum,
      all.filter(({ time }) => time >= since).map(({ key }) => key),
    );
  });
  if (recent) return [];
  return [
    `No quorum has cosigned this checkpoint in the last ${RECENT_MINUTES} minutes. Witnesses may be down, or know of later entries than the relay shows.`,
  ];
}

/**
 * To a witness, one key under two origins is two logs, and it would cosign both sides of a fork.
 * So a key has one origin: that of the policy's `log` line, or else the trust file's.
 */
function originKeys({ logs }: WitnessPolicy, logKeys: readonly NamedKey[]): NoteKey[] {
  const own = checkpointKeys(logKeys);
  const firstOf = ({ publicKey }: NoteKey): NoteKey | undefined =>
    own.find((key) => equal(key.publicKey, publicKey));
  if (logs.length === 0) return own.filter((key) => firstOf(key) === key);
  // A P-256 key cannot sign a note, so only the policy can name its log's, and must name one alone.
  return own.length < logKeys.length && logs.length === 1 ? [...logs] : logs.filter(firstOf);
}

/**
 * Enough where no witness is relied on: the log's key is held to it under whatever name. The note
 * of a log with a P-256 key is signed by another key, which `logKeys` do not have.
 */
export function underAnyOrigin(
  note: string | Uint8Array,
  logKeys: readonly NamedKey[],
): TreeCheckpoint {
  const parsed = parseTreeCheckpoint(note);
  const keys = checkpointKeys(logKeys.map((key) => ({ ...key, kid: parsed.origin })));
  const claimed = keys.some((key) => signaturesBy(parsed, key).length > 0);
  return claimed || keys.length === logKeys.length ? verifyTreeCheckpoint(note, keys) : parsed;
}

/** Verifies nothing. */
export function claimedCosigners({ origin, signatures }: TreeCheckpoint): Cosigner[] {
  return signatures
    .filter(({ name }) => name !== origin)
    .map((line) => ({ name: line.name, time: claimedTime(line), verified: false }));
}

function claimedTime({ bytes }: NoteSignature): string | null {
  if (bytes.length !== COSIGNATURE_BYTES) return null;
  const seconds = view(bytes).getBigUint64(0);
  return seconds <= MAX_DATE_SECONDS ? formatTime(Number(seconds) * 1000) : null;
}

/** One or two sentences on who cosigned and when. */
export function describeCosigners({ checkpoint: { size }, cosigners }: Witnessing): string {
  const [verified, claimed] = [true, false].map((wanted) =>
    listOf(
      cosigners
        .filter(({ verified }) => verified === wanted)
        .map(({ name, time }) => {
          const quoted = JSON.stringify(name.slice(0, MAX_NAME_LENGTH));
          return time === null ? quoted : `${quoted} at ${time}`;
        }),
    ),
  );
  const first = verified
    ? `The log's first ${size} entries were cosigned by ${verified}.`
    : `No cosignature on the log's first ${size} entries is verified.`;
  return claimed ? `${first} Not verified, for want of their keys: ${claimed}.` : first;
}

function listOf(items: readonly string[]): string {
  const more = items.length > MAX_NAMED ? ` and ${items.length - MAX_NAMED} more` : '';
  return items.slice(0, MAX_NAMED).join(', ') + more;
}
