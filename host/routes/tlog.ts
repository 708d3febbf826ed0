// The RFC 6962 tree: C2SP's checkpoint and tiles, and proofs for readers who want no tiles.
import { base64 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import {
  MAX_PROOF_ENTRIES,
  MAX_PROOF_WAIT_MS,
  treeProofToJson,
} from '../../protocol/tlog/messages.js';
import { formatNote } from '../../protocol/tlog/note.js';
import { parseQuorum, type Quorum } from '../../protocol/tlog/quorum.js';
import { parseTilePath } from '../../protocol/tlog/tiles.js';
import { uint64Input, uint64Query } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { StoreReader } from '../store/store.js';
import type { WitnessedLog } from '../witnesses/open.js';
import { IMMUTABLE, locateEntry } from './log.js';

export function tlogRoutes(store: StoreReader, { prover, checkpoints }: WitnessedLog): Route[] {
  async function checkpoint(): Promise<Reply> {
    return { type: 'text/plain; charset=utf-8', body: formatNote(await checkpoints.latest()) };
  }

  async function tile({ captures: [path = ''] }: Call): Promise<Reply> {
    const wanted = parseTilePath(path);
    const body = wanted && (await prover.tile(wanted));
    if (body === undefined) throw new InputError('NOT_FOUND', 'the log has no such tile');
    return { type: 'application/octet-stream', body, headers: IMMUTABLE };
  }

  async function proof({ query, whenClosed }: Call): Promise<Reply> {
    const gone = new Promise<void>(whenClosed);
    const hashes = query.get('entries')?.split(',') ?? [];
    if (hashes.length > MAX_PROOF_ENTRIES)
      throw new InputError('BAD_REQUEST', `entries may list at most ${MAX_PROOF_ENTRIES} hashes`);
    const quorum = quorumInput(query.get('quorum'));
    const waitMs = Math.min(Number(uint64Query(query, 'wait') ?? 0n), MAX_PROOF_WAIT_MS);
    const numbers: bigint[] = [];
    for (const hash of hashes) numbers.push(leafCount(await locateEntry(store, hash)));
    const size = numbers.reduce(
      (most, number) => (number < most ? most : number + 1n),
      uint64Query(query, 'size') ?? 0n,
    );
    await prover.requireSize(size);

    const found = await checkpoints.covering({ size, quorum, waitMs }, gone);
    const paths = await Promise.all(numbers.map((number) => prover.inclusion(number, found.size)));
    return json(treeProofToJson({ checkpoint: formatNote(found), paths }));
  }

  async function consistency({ query }: Call): Promise<Reply> {
    const size = (name: string): bigint => uint64Input(name, query.get(name) ?? '');
    const hashes = await prover.consistency(size('from'), size('to'));
    return json({ proof: hashes.map((hash) => base64.encode(hash)) });
  }

  return [
    { method: 'GET', path: /^\/tlog\/checkpoint$/, handle: checkpoint },
    { method: 'GET', path: /^(\/tlog\/tile\/.+)$/, handle: tile },
    { method: 'GET', path: /^\/tlog\/proof$/, handle: proof },
    { method: 'GET', path: /^\/tlog\/consistency$/, handle: consistency },
  ];
}

function quorumInput(text: string | null): Quorum | undefined {
  try {
    return text === null ? undefined : parseQuorum(text);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `quorum: ${messageOf(cause)}`, { cause });
  }
}
