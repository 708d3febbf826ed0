// Sizes and positions are decimal text in JSON, because they have 64 bits.
import { base64, toHex, utf8 } from '../../protocol/bytes.js';
import { checkpointToJson } from '../../protocol/checkpoint.js';
import { CHUNK_ITEMS, type ChunkKind, chunkPath } from '../../protocol/chunks.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { CHALLENGE_BYTES } from '../../protocol/identity.js';
import { entryKind } from '../../protocol/log-entry.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import { hexInput, uint64Input, uint64Query } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import { readChunk } from '../log/chunks.js';
import { receiptName } from '../log/ledger.js';
import type { Prover } from '../log/prover.js';
import { missing } from '../store/failure.js';
import type { StoreReader } from '../store/store.js';
import type { Fleet } from '../upstream/fleet.js';
import { Pace } from './pace.js';

export const IMMUTABLE: Record<string, string> = {
  'Cache-Control': 'public, max-age=31536000, immutable',
};
const COSE_SIGN1 = 'application/cose; cose-type="cose-sign1"';
const MAX_PAGE = 256n;
const MAX_VIA = 32;

/** The node index of the entry whose hash is `text`. */
export async function locateEntry(store: StoreReader, text: string | undefined): Promise<bigint> {
  const index = await store.indexOf(hexInput("the entry's hash", text, { min: 32, max: 32 }));
  if (index === undefined) throw new InputError('NOT_FOUND', 'the log has no entry with this hash');
  return index;
}

export function logRoutes(store: StoreReader, prover: Prover, fleet: Fleet): Route[] {
  const pace = new Pace('tallies');
  const locate = ({ captures: [text] }: Call): Promise<bigint> => locateEntry(store, text);

  async function checkpoint(): Promise<Reply> {
    return json(checkpointToJson(await prover.checkpoint()));
  }

  async function page({ query }: Call): Promise<Reply> {
    const start = uint64Query(query, 'start') ?? 0n;
    const count = uint64Query(query, 'count') ?? MAX_PAGE;
    if (count > MAX_PAGE) throw new InputError('BAD_REQUEST', `count may be at most ${MAX_PAGE}`);
    const inLog = start < leafCount(await store.size());
    const found = inLog && count > 0n ? await store.entries(leafIndex(start), Number(count)) : [];
    const entries = found.map((bytes, offset) => ({
      number: String(start + BigInt(offset)),
      index: String(leafIndex(start + BigInt(offset))),
      hash: toHex(sha256(bytes)),
      bytes: base64.encode(bytes),
    }));
    return json({ entries });
  }

  async function entry(call: Call): Promise<Reply> {
    const index = await locate(call);
    const [body] = await store.entries(index, 1);
    if (body === undefined) throw missing(`the entry at node ${index}`);
    // AIR section 6 gives a receipt a media type.
    const type = entryKind(body) === 'receipt' ? 'application/eat+cwt' : 'application/octet-stream';
    return { type, body, headers: IMMUTABLE };
  }

  async function receipt({ captures: [text] }: Call): Promise<Reply> {
    const cti = hexInput("the receipt's id", text, { min: 16, max: 16 });
    const hash = await store.record(utf8(receiptName(cti)));
    if (hash === undefined)
      throw new InputError('NOT_FOUND', 'the log has no receipt with this id');
    return json({ hash: toHex(hash) });
  }

  async function chunk({ captures: [name, number = '', count] }: Call): Promise<Reply> {
    const kind = name as ChunkKind;
    const full = CHUNK_ITEMS[kind];
    const wanted = { kind, first: BigInt(number) * BigInt(full), count: Number(count ?? full) };
    // One spelling for each chunk, so that a cache holds it once.
    const canonical = chunkPath(wanted).endsWith(`/${number}${count ? `.${count}` : ''}`);
    const body = canonical ? await readChunk(store, wanted) : undefined;
    if (body === undefined) throw new InputError('NOT_FOUND', 'the log has no such chunk');
    return { type: 'application/octet-stream', body, headers: IMMUTABLE };
  }

  /** An enclave that cannot answer is left out, and the auditor sees its tail as open. */
  async function tallies({ query, source }: Call): Promise<Reply> {
    const challenge = hexInput('challenge', query.get('challenge'), CHALLENGE_BYTES);
    await pace.take(source);
    const counted = await Promise.all(
      fleet.connected().map(({ session }) => session.count(challenge).catch(() => undefined)),
    );
    return json({
      tallies: counted.flatMap((tally) => (tally ? base64.encode(tally) : [])),
      head: base64.encode(await prover.head(challenge)),
    });
  }

  async function inclusion(call: Call): Promise<Reply> {
    return {
      type: COSE_SIGN1,
      body: await prover.inclusionReceipt(await locate(call), uint64Query(call.query, 'size')),
    };
  }

  async function consistency({ query }: Call): Promise<Reply> {
    const from = uint64Input('from', query.get('from') ?? '');
    const via =
      query
        .get('via')
        ?.split(',')
        .map((size) => uint64Input('via', size)) ?? [];
    if (via.length > MAX_VIA)
      throw new InputError('BAD_REQUEST', `via may list at most ${MAX_VIA} sizes`);
    const { receipt } = await prover.consistencyReceipt(from, via, uint64Query(query, 'to'));
    return { type: COSE_SIGN1, body: receipt };
  }

  return [
    { method: 'GET', path: /^\/log\/checkpoint$/, handle: checkpoint },
    { method: 'GET', path: /^\/log\/entries$/, handle: page },
    { method: 'GET', path: /^\/log\/entries\/([^/]+)$/, handle: entry },
    { method: 'GET', path: /^\/log\/receipts\/([^/]+)$/, handle: receipt },
    { method: 'GET', path: /^\/log\/inclusion\/([^/]+)$/, handle: inclusion },
    { method: 'GET', path: /^\/log\/consistency$/, handle: consistency },
    { method: 'GET', path: /^\/log\/tallies$/, handle: tallies },
    {
      method: 'GET',
      path: /^\/log\/chunks\/(entries|nodes)\/(\d{1,18})(?:\.([1-9]\d{0,3}))?$/,
      handle: chunk,
    },
  ];
}
