// A journal is a header and then blocks. A batch is one block or several, so that a reader of one
// entry need not read its whole batch. docs/storage.md gives the layout.
import { crc32 } from 'node:zlib';
import { ServiceError } from '../../../protocol/errors.js';
import type { Batch } from '../store.js';

/** Every block begins with it, so that one can be found past a damaged place. */
export const MARK: Buffer = Buffer.from('ALKB');
export const HEAD_BYTES = 29;

/** Where the fields of a block's head are. The checksum covers all that follows it. */
const AT = {
  checksum: 4,
  length: 8,
  distance: 12,
  closes: 16,
  first: 17,
  nodes: 23,
  entries: 25,
  records: 27,
} as const;

/** A block takes no more once it has this size. */
const FULL_BYTES = 8192;
const HASH_BYTES = 32;
/** Before an entry its node's place and its length; before a record its two lengths. */
const PREFIX_BYTES = 6;
const REMOVED = 0xffff_ffff;
const MAX_KEY_BYTES = 1024;

export type RecordChange = NonNullable<Batch['records']>[number];

export interface Contents {
  /** The index of the first of `nodes`. */
  first: number;
  nodes: Uint8Array[];
  /** Each with the place of its leaf in `nodes`. */
  entries: { slot: number; bytes: Uint8Array }[];
  records: RecordChange[];
}

export interface Extent {
  offset: number;
  length: number;
}

export interface Block extends Contents, Extent {
  /** The offset of its batch's first block. */
  batch: number;
  /** It is its batch's last. */
  closes: boolean;
}

/** Lays out a batch for a log of `size` nodes whose journal ends at `end`. */
export function toBlocks(batch: Batch, size: number, end: number): Block[] {
  const { nodes = [], entries = [], records = [] } = batch;
  const blocks: Block[] = [];
  const withRoom = (first: number): Block => {
    const last = blocks.at(-1);
    if (last && last.length < FULL_BYTES) return last;
    const offset = last ? last.offset + last.length : end;
    const [length, closes] = [HEAD_BYTES, false];
    blocks.push({ first, nodes: [], entries: [], records: [], offset, length, batch: end, closes });
    return blocks.at(-1) as Block;
  };

  let placed = 0;
  for (let at = 0; at < nodes.length; at++) {
    const node = nodes[at] as Uint8Array;
    if (node.length !== HASH_BYTES) throw refusal(`a node must have ${HASH_BYTES} bytes`);
    const [block, entry] = [withRoom(size + at), entries[placed]];
    if (entry && Number(entry.index) === size + at) {
      block.entries.push({ slot: block.nodes.length, bytes: entry.bytes });
      block.length += PREFIX_BYTES + entry.bytes.length;
      placed++;
    }
    block.nodes.push(node);
    block.length += HASH_BYTES;
  }
  if (placed < entries.length) throw refusal("an entry must be one of its batch's nodes, in order");
  for (const record of records) {
    const [key, value] = record;
    if (key.length < 1 || key.length > MAX_KEY_BYTES)
      throw refusal("a record's key must have 1 to 1,024 bytes");
    const block = withRoom(size + nodes.length);
    block.records.push(record);
    block.length += PREFIX_BYTES + key.length + (value?.length ?? 0);
  }
  const last = blocks.at(-1);
  if (last) last.closes = true;
  return blocks;
}

export function encodeBlocks(blocks: readonly Block[], salt: number): Buffer {
  const bytes = Buffer.allocUnsafe(blocks.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  const put = (part: Uint8Array): void => {
    bytes.set(part, at);
    at += part.length;
  };
  for (const block of blocks) {
    const start = at;
    put(MARK);
    bytes.writeUInt32BE(block.length, start + AT.length);
    bytes.writeUInt32BE(block.offset - block.batch, start + AT.distance);
    bytes.writeUInt8(Number(block.closes), start + AT.closes);
    bytes.writeUIntBE(block.first, start + AT.first, 6);
    bytes.writeUInt16BE(block.nodes.length, start + AT.nodes);
    bytes.writeUInt16BE(block.entries.length, start + AT.entries);
    at = bytes.writeUInt16BE(block.records.length, start + AT.records);
    for (const node of block.nodes) put(node);
    for (const entry of block.entries) {
      at = bytes.writeUInt32BE(entry.bytes.length, bytes.writeUInt16BE(entry.slot, at));
      put(entry.bytes);
    }
    for (const [key, value] of block.records) {
      at = bytes.writeUInt32BE(value?.length ?? REMOVED, bytes.writeUInt16BE(key.length, at));
      put(key);
      if (value) put(value);
    }
    const sum = checksum(bytes.subarray(start + AT.length, at), block.offset, salt);
    bytes.writeUInt32BE(sum, start + AT.checksum);
  }
  return bytes;
}

/** The length that a block's head states, if it looks like a head at all. */
export function statedLength(head: Buffer): number | undefined {
  if (head.length < HEAD_BYTES || MARK.compare(head, 0, MARK.length) !== 0) return undefined;
  return head.readUInt32BE(AT.length);
}

/** Undefined unless these very bytes were written at `offset` of this journal. */
export function decodeBlock(bytes: Buffer, offset: number, salt: number): Block | undefined {
  if (statedLength(bytes) !== bytes.length) return undefined;
  if (bytes.readUInt32BE(AT.checksum) !== checksum(bytes.subarray(AT.length), offset, salt))
    return undefined;
  const block: Block = {
    first: bytes.readUIntBE(AT.first, 6),
    nodes: [],
    entries: [],
    records: [],
    offset,
    length: bytes.length,
    batch: offset - bytes.readUInt32BE(AT.distance),
    closes: bytes[AT.closes] === 1,
  };
  let at = HEAD_BYTES;
  const take = (length: number): Uint8Array => {
    at += length;
    return new Uint8Array(bytes.buffer, bytes.byteOffset + at - length, length);
  };
  const prefix = (): [number, number] => {
    at += PREFIX_BYTES;
    return [bytes.readUInt16BE(at - PREFIX_BYTES), bytes.readUInt32BE(at - 4)];
  };
  for (let left = bytes.readUInt16BE(AT.nodes); left > 0; left--)
    block.nodes.push(take(HASH_BYTES));
  for (let left = bytes.readUInt16BE(AT.entries); left > 0; left--) {
    const [slot, length] = prefix();
    block.entries.push({ slot, bytes: take(length) });
  }
  for (let left = bytes.readUInt16BE(AT.records); left > 0; left--) {
    const [keyLength, length] = prefix();
    block.records.push([take(keyLength), length === REMOVED ? undefined : take(length)]);
  }
  return block;
}

/**
 * The offset refuses a block that was written to the wrong place. The salt refuses one of another
 * journal, and one that a caller has put inside an entry.
 */
function checksum(covered: Uint8Array, offset: number, salt: number): number {
  return crc32(covered, (salt ^ offset) >>> 0);
}

function refusal(message: string): ServiceError {
  return new ServiceError('STORE_FAILED', message);
}
