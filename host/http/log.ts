// Sizes and positions are decimal text in JSON, because they have 64 bits.
import { base64, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import { leafCount, leafIndex } from '../../protocol/mmr/indices.js';
import type { Prover } from '../log/prover.js';
import type { LogStore } from '../store/store.js';
import { hexInput, uint64Input, uint64Query } from './inputs.js';
import { type Call, json, type Reply, type Route } from './router.js';

const COSE_SIGN1 = 'application/cose; cose-type="cose-sign1"';
const MAX_PAGE = 256n;
const MAX_VIA = 32;

export function logRoutes(store: LogStore, prover: Prover): Route[] {
  async function locate({ captures: [text] }: Call): Promise<bigint> {
    const index = await store.indexOf(hexInput("the entry's hash", text, { min: 32, max: 32 }));
    if (index === undefined)
      throw new InputError('NOT_FOUND', 'the log has no entry with this hash');
    return index;
  }

  async function read(index: bigint): Promise<Uint8Array> {
    const bytes = await store.entry(index);
    if (bytes === undefined)
      throw new ServiceError('STORE_FAILED', `the entry at node ${index} is missing`);
    return bytes;
  }

  async function checkpoint(): Promise<Reply> {
    const { receipt, latest } = await prover.consistencyReceipt(0n, []);
    return json({
      size: String(latest.size),
      entries: String(leafCount(latest.size)),
      peaks: latest.peaks.map(toHex),
      receipt: base64.encode(receipt),
    });
  }

  async function page({ query }: Call): Promise<Reply> {
    const start = uint64Query(query, 'start') ?? 0n;
    const count = uint64Query(query, 'count') ?? MAX_PAGE;
    if (count > MAX_PAGE) throw new InputError('BAD_REQUEST', `count may be at most ${MAX_PAGE}`);
    const total = leafCount(await store.size());
    const entries = [];
    for (let number = start; number < start + count && number < total; number++) {
      const index = leafIndex(number);
      const bytes = await read(index);
      entries.push({
        number: String(number),
        index: String(index),
        hash: toHex(sha256(bytes)),
        bytes: base64.encode(bytes),
      });
    }
    return json({ entries });
  }

  async function entry(call: Call): Promise<Reply> {
    return { type: 'application/octet-stream', body: await read(await locate(call)) };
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
    { method: 'GET', path: /^\/log\/inclusion\/([^/]+)$/, handle: inclusion },
    { method: 'GET', path: /^\/log\/consistency$/, handle: consistency },
  ];
}
