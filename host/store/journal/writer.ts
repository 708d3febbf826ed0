// Makes batches durable at the end of a journal, with one flush each.
import { fdatasync, fdatasyncSync, ftruncateSync, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { type Block, encodeBlocks } from './block.js';
import type { JournalFile } from './file.js';

/** A flush within the file's length need not also flush the file system's own journal. */
const AHEAD = Buffer.alloc(1 << 18);
/** For a longer batch, to write zeros first costs more than it saves. */
const SHORT_BATCH_BYTES = AHEAD.length / 8;

/**
 * To hand a flush to another thread and hear back takes nearly as long as a quick disk does. So
 * while `batches` in a row have been this short and this quick, the next such is flushed in place.
 * A busy relay has longer batches, and goes on working during their flushes.
 */
const IN_PLACE = { batches: 4, bytes: 4096, ms: 1 };

export const flush: (fd: number) => Promise<void> = promisify(fdatasync);

export function writeAt(fd: number, bytes: Uint8Array, offset: number): void {
  for (let done = 0; done < bytes.length; )
    done += writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

export class JournalWriter {
  readonly #file: JournalFile;
  readonly #onDurable: (blocks: Block[]) => void;
  #end: number;
  #length: number;
  #inDoubt: Block[] | undefined;
  #quickBatches = 0;

  /**
   * Takes over a journal whose whole batches end at `end`, and drops what lies beyond. `last` is
   * the last of them, unless it is known to be durable.
   */
  static async resume(
    file: JournalFile,
    { end, last }: { end: number; last: Block[] | undefined },
    onDurable: (blocks: Block[]) => void,
  ): Promise<JournalWriter> {
    const writer = new JournalWriter(file, end, onDurable);
    // Left there, the rest of a torn batch could pass for the rest of the next one. The file may
    // look short already, from a start that was killed before it had flushed.
    writer.trim();
    await flush(file.fd);
    writer.#inDoubt = last;
    await writer.finish();
    return writer;
  }

  private constructor(file: JournalFile, end: number, onDurable: (blocks: Block[]) => void) {
    this.#file = file;
    this.#end = end;
    this.#length = end;
    this.#onDurable = onDurable;
  }

  get end(): number {
    return this.#end;
  }

  /** A batch may have reached the disk or not. No other can be laid out until `finish` succeeds. */
  get inDoubt(): boolean {
    return this.#inDoubt !== undefined;
  }

  append(blocks: Block[]): Promise<void> {
    const { offset, length } = blocks.at(-1) as Block;
    this.#reserve(offset + length);
    this.#inDoubt = blocks;
    this.#end = offset + length;
    return this.finish();
  }

  /**
   * A batch that has been begun is never taken back, since a backup may have read it. Nor is a
   * second flush enough: after a failed one, Linux holds the pages for written. So it is written again.
   */
  async finish(): Promise<void> {
    const blocks = this.#inDoubt;
    if (blocks === undefined) return;
    const { fd, salt } = this.#file;
    const [bytes, started] = [encodeBlocks(blocks, salt), performance.now()];
    const quickBefore = bytes.length <= IN_PLACE.bytes ? this.#quickBatches : -1;
    this.#quickBatches = 0;
    writeAt(fd, bytes, (blocks[0] as Block).offset);
    if (quickBefore >= IN_PLACE.batches) fdatasyncSync(fd);
    else await flush(fd);
    if (performance.now() - started <= IN_PLACE.ms) this.#quickBatches = quickBefore + 1;
    this.#inDoubt = undefined;
    this.#onDurable(blocks);
  }

  /** Gives back the room that was taken ahead. */
  trim(): void {
    ftruncateSync(this.#file.fd, this.#end);
    this.#length = this.#end;
  }

  /** A full disk fails here, before any of the batch is written. */
  #reserve(end: number): void {
    if (end <= this.#length) return;
    const wanted = end - this.#end < SHORT_BATCH_BYTES ? end + AHEAD.length : end;
    try {
      while (this.#length < wanted) {
        const count = Math.min(AHEAD.length, wanted - this.#length);
        this.#length += writeSync(this.#file.fd, AHEAD, 0, count, this.#length);
      }
    } catch (error) {
      if (this.#length < end) throw error;
    }
  }
}
