// The cosigned checkpoints that are worth serving, and the record that keeps them.
import * as v from 'valibot';
import { utf8 } from '../../protocol/bytes.js';
import { decodeCbor, encodeCbor } from '../../protocol/cbor.js';
import { InputError } from '../../protocol/errors.js';
import { conform } from '../../protocol/schema.js';
import { parseTreeCheckpoint, type TreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { formatNote, type NoteSignature } from '../../protocol/tlog/note.js';
import type { Store, StoreReader } from '../store/store.js';

export const ORIGIN: Uint8Array = utf8('tlog/origin');
export const COSIGNED: Uint8Array = utf8('tlog/cosigned');

const MAX_KEPT = 64;

/** The log's own signature comes first. */
export function cosignaturesOn({ signatures }: TreeCheckpoint): NoteSignature[] {
  return signatures.slice(1);
}

/** Keeps each witness's latest. A cosignature begins with its time, so bytes sort as times do. */
export function withCosignatures(
  checkpoint: TreeCheckpoint,
  more: readonly NoteSignature[],
): TreeCheckpoint {
  const latest = new Map<string, NoteSignature>();
  for (const signature of [...cosignaturesOn(checkpoint), ...more]) {
    const known = latest.get(signature.id);
    if (!known || Buffer.compare(signature.bytes, known.bytes) > 0)
      latest.set(signature.id, signature);
  }
  return { ...checkpoint, signatures: [...checkpoint.signatures.slice(0, 1), ...latest.values()] };
}

/**
 * Newest first. Cosignatures add up only on one checkpoint, and a reader may have any quorum, so a
 * checkpoint stays until a later one has all of its witnesses.
 */
export function mergeCosigned(checkpoints: readonly TreeCheckpoint[]): TreeCheckpoint[] {
  const byText = new Map<string, TreeCheckpoint>();
  for (const one of checkpoints)
    byText.set(one.text, withCosignatures(byText.get(one.text) ?? one, cosignaturesOn(one)));
  const kept: TreeCheckpoint[] = [];
  for (const one of [...byText.values()].sort((a, b) => Number(b.size - a.size))) {
    const outdoes = ({ signatures }: TreeCheckpoint): boolean =>
      one.signatures.every(({ id }) => signatures.some((other) => other.id === id));
    if (!kept.some(outdoes)) kept.push(one);
  }
  return kept.slice(0, MAX_KEPT);
}

/** The newest of those with the most cosignatures, in a list that is newest first. */
export function fullest(checkpoints: readonly TreeCheckpoint[]): TreeCheckpoint | undefined {
  return checkpoints.toSorted((a, b) => b.signatures.length - a.signatures.length)[0];
}

export async function readCosigned(store: StoreReader, origin: string): Promise<TreeCheckpoint[]> {
  if (Buffer.compare((await store.record(ORIGIN)) ?? utf8(''), utf8(origin)) !== 0) {
    const message = "another relay has changed the log's origin; restart this one";
    throw new InputError('CONFIG_INVALID', message);
  }
  return storedCosigned(store);
}

export async function storedCosigned(store: StoreReader): Promise<TreeCheckpoint[]> {
  const stored = await store.record(COSIGNED);
  return stored ? conform(v.array(v.string()), decodeCbor(stored)).map(parseTreeCheckpoint) : [];
}

/** Adds to what is stored, since relays that share the log collect too. */
export function saveCosigned(
  store: Store,
  origin: string,
  checkpoints: readonly TreeCheckpoint[],
): Promise<void> {
  return store.update(async (log) => {
    const all = mergeCosigned([...checkpoints, ...(await readCosigned(log, origin))]);
    return { records: [[COSIGNED, encodeCbor(all.map(formatNote))]] };
  });
}
