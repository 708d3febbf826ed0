// Reads a journal, and finds where it ends.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { ServiceError } from '../../../protocol/errors.js';
import { checkFormatVersion, FOLDER_FORMAT_VERSION } from '../store.js';
import { type Block, decodeBlock, type Extent, HEAD_BYTES, MARK, statedLength } from './block.js';

const MAGIC = Buffer.from('airlock journal\n');
const AT = { version: 16, salt: 20, checksum: 24 } as const;
const HEADER_BYTES = 28;
const SEARCH_BYTES = 1 << 20;

/** A place between two batches. */
export interface Position {
  /** The offset of the next batch. */
  end: number;
  /** How many nodes lie before it. */
  size: number;
}

export const START: Position = { end: HEADER_BYTES, size: 0 };

export function positionAfter({ offset, length, first, nodes }: Block): Position {
  return { end: offset + length, size: first + nodes.length };
}

export function journalHeader(salt: number): Buffer {
  const header = Buffer.concat([MAGIC], HEADER_BYTES);
  header.writeUInt32BE(FOLDER_FORMAT_VERSION, AT.version);
  header.writeUInt32BE(salt, AT.salt);
  header.writeUInt32BE(crc32(header.subarray(0, AT.checksum)), AT.checksum);
  return header;
}

export class JournalFile {
  readonly path: string;
  readonly salt: number;
  #fd: number | undefined;

  constructor(path: string, flags: 'r' | 'r+') {
    this.path = path;
    this.#fd = openSync(path, flags);
    try {
      const header = Buffer.concat([this.#read(0, HEADER_BYTES)], HEADER_BYTES);
      const sum = crc32(header.subarray(0, AT.checksum));
      if (header.indexOf(MAGIC) !== 0 || header.readUInt32BE(AT.checksum) !== sum)
        throw this.damaged(0);
      checkFormatVersion(header.readUInt32BE(AT.version), FOLDER_FORMAT_VERSION, path);
      this.salt = header.readUInt32BE(AT.salt);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Once it is closed, its number may be another file's. */
  get fd(): number {
    if (this.#fd === undefined) throw new ServiceError('STORE_FAILED', 'the log is closed');
    return this.#fd;
  }

  /** A block that is known to be there. */
  block({ offset, length }: Extent): Block {
    const block = decodeBlock(this.#read(offset, length), offset, this.salt);
    if (block === undefined) throw this.damaged(offset);
    return block;
  }

  /** Undefined if no whole block begins at `offset`. */
  tryBlock(offset: number): Block | undefined {
    const length = statedLength(this.#read(offset, HEAD_BYTES));
    // A torn head can state any length.
    if (length === undefined || (length > SEARCH_BYTES && offset + length > this.length()))
      return undefined;
    return decodeBlock(this.#read(offset, length), offset, this.salt);
  }

  /**
   * The whole batches from a position on. A batch is written only when the one before it is
   * durable, so a crash can tear the last alone. A broken batch with another after it was once
   * whole and may have been answered for: to go on without it would fork the log.
   */
  *batches(from: Position): Generator<Block[]> {
    let at = from;
    for (let blocks = this.#batch(at); blocks; blocks = this.#batch(at)) {
      yield blocks;
      at = positionAfter(blocks.at(-1) as Block);
    }
    // Beside a running relay, both batches may have been written just now.
    if (this.#hasBatchAfter(at.end) && !this.#batch(at)) throw this.damaged(at.end);
  }

  length(): number {
    return fstatSync(this.fd).size;
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  damaged(offset: number): ServiceError {
    const message = `${this.path} is damaged or cut short at byte ${offset}; restore the log from a backup`;
    return new ServiceError('STORE_FAILED', message);
  }

  #batch(from: Position): Block[] | undefined {
    const blocks: Block[] = [];
    for (let at = from; ; ) {
      const block = this.tryBlock(at.end);
      if (block?.batch !== from.end || block.first !== at.size) return undefined;
      blocks.push(block);
      if (block.closes) return blocks;
      at = positionAfter(block);
    }
  }

  #hasBatchAfter(start: number): boolean {
    for (let from = start; ; from += SEARCH_BYTES) {
      const bytes = this.#read(from, SEARCH_BYTES + MARK.length);
      for (let at = bytes.indexOf(MARK); at >= 0; at = bytes.indexOf(MARK, at + 1))
        if ((this.tryBlock(from + at)?.batch ?? start) > start) return true;
      if (bytes.length <= SEARCH_BYTES) return false;
    }
  }

  /** Shorter only where the file ends. */
  #read(offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    for (let got = 0; got < length; ) {
      const more = readSync(this.fd, bytes, got, length - got, offset + got);
      if (more === 0) return bytes.subarray(0, got);
      got += more;
    }
    return bytes;
  }
}
