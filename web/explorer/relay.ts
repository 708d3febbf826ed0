// What the explorer asks of the relay, checked as far as the relay's own keys allow.
import * as v from 'valibot';
import { toHex } from '../../protocol/bytes.js';
import { CHECKPOINT_PATH, type Checkpoint, readCheckpoint } from '../../protocol/checkpoint.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { jwkSchema, type NamedKey } from '../../protocol/crypto/jwk.js';
import { InputError, parseAs, VerificationError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import * as kt from '../../protocol/kt/index.js';
import type { InclusionProof, Node } from '../../protocol/mmr/inclusion.js';
import {
  decodeInclusionReceipt,
  hasPeak,
  verifyInclusionReceipt,
} from '../../protocol/mmr/inclusion-receipt.js';
import type { Release } from '../../protocol/releases.js';
import { directoryApi } from '../../protocol/remote/directory.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import { base64Bytes, conform, type Schema } from '../../protocol/schema.js';
import { TREE_CHECKPOINT_PATH } from '../../protocol/tlog/checkpoint.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { listOf } from '../../verifier/directory/releases.js';
import { judgeCheckpoint, type Witnessing } from '../../verifier/witnesses.js';
import { claimsOf } from '../facts.js';

export const RELAY_URL = location.origin + location.pathname.replace(/\/explorer\/?$/, '');
export const relay = relayApi(RELAY_URL, fetch);

const hash = v.pipe(v.string(), v.regex(/^[\da-f]{64}$/));
const overviewSchema = v.object({
  logKeys: v.array(jwkSchema),
  releaseKeys: v.array(jwkSchema),
  /** The hashes of the connected enclaves' standing evidence. */
  enclaves: v.array(hash),
});

export type Overview = v.InferOutput<typeof overviewSchema>;

export interface ProvenEntry extends InclusionProof {
  bytes: Uint8Array;
  peak: Node;
  checkpoint: Checkpoint;
}

async function getJson<T>(path: string, schema: Schema<T>): Promise<T> {
  const body = await relay.get(path);
  return parseAs('RESPONSE_MALFORMED', "the relay's answer", () =>
    conform(schema, parseJson(body)),
  );
}

export function getOverview(): Promise<Overview> {
  return getJson('/explorer/overview', overviewSchema);
}

export async function getCheckpoint(keys: readonly NamedKey[]): Promise<Checkpoint> {
  return readCheckpoint(await relay.get(CHECKPOINT_PATH), keys);
}

/** The page has no witness's key that a reader could trust, so it verifies the log's signature alone. */
export async function getCosigned(keys: readonly NamedKey[]): Promise<Witnessing> {
  return judgeCheckpoint(await relay.get(TREE_CHECKPOINT_PATH), keys);
}

export async function getEntries(start: bigint, end: bigint): Promise<Uint8Array[]> {
  const schema = v.object({ entries: v.array(v.object({ bytes: base64Bytes() })) });
  const { entries } = await getJson(`/log/entries?start=${start}&count=${end - start}`, schema);
  if (BigInt(entries.length) === end - start) return entries.map(({ bytes }) => bytes);
  const message = `the relay sent ${entries.length} entries for the ${end - start} from entry ${start}`;
  throw new VerificationError('RESPONSE_MALFORMED', message);
}

export async function getEntry(wanted: string): Promise<Uint8Array> {
  const bytes = await relay.get(`/log/entries/${wanted}`);
  if (toHex(sha256(bytes)) === wanted) return bytes;
  throw new VerificationError('NOT_IN_LOG', 'the relay sent an entry with another hash');
}

/** `query` is an entry's hash or a receipt's id, which may be written as a UUID. */
export async function findEntry(query: string): Promise<Uint8Array> {
  const hex = query.toLowerCase().replace(/^\s*(?:0x|sha256:|urn:uuid:)|[\s"-]/g, '');
  if (v.is(hash, hex)) return getEntry(hex);
  if (!/^[\da-f]{32}$/.test(hex))
    throw new InputError('USAGE', "an entry's hash has 64 hex digits, and a receipt's id has 32");
  const bytes = await getEntry((await getJson(`/log/receipts/${hex}`, v.object({ hash }))).hash);
  if (toHex(claimsOf(bytes).cti) === hex) return bytes;
  throw new VerificationError('NOT_IN_LOG', 'the relay sent a receipt with another id');
}

export async function proveEntry(
  bytes: Uint8Array,
  keys: readonly NamedKey[],
): Promise<ProvenEntry> {
  const checkpoint = await getCheckpoint(keys);
  const receipt = await relay.get(`/log/inclusion/${toHex(sha256(bytes))}?size=${checkpoint.size}`);
  const { peak } = verifyInclusionReceipt(receipt, bytes, keys);
  if (!hasPeak(checkpoint, peak))
    throw new VerificationError('NOT_IN_LOG', 'the path leads to no peak of the checkpoint');
  return { ...decodeInclusionReceipt(receipt).proofs[0], bytes, peak, checkpoint };
}

export async function getReleases(keys: readonly NamedKey[]): Promise<Release[]> {
  const config = await getJson('/directory/configuration', kt.configurationSchema);
  const connection = { config, transport: directoryApi(relay, config), clock: Date.now };
  try {
    const latest = await kt.searchLabel(connection, kt.NEW_USER, RELEASES_LABEL);
    return listOf(config, latest, keys).releases;
  } catch (error) {
    if (error instanceof InputError && error.code === 'NOT_FOUND') return [];
    throw error;
  }
}
