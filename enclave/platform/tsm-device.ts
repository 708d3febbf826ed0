// TDX quotes through configfs-tsm (Linux 6.7, Documentation/ABI/testing/configfs-tsm-report).
import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { fromUtf8 } from '../../protocol/bytes.js';
import { messageOf, ServiceError } from '../../protocol/errors.js';
import type { QuoteDevice } from './tdx.js';

/**
 * The driver's 8 KiB buffer, less its header. Before Linux commit c3fd16c3b98e it copies as many
 * bytes as the host says, so anything beyond is this guest's memory. Cutting that off would not
 * do, since the host writes the quote's inner lengths too.
 */
const MAX_QUOTE_BYTES = 8168;

/** Linux 6.16, Documentation/ABI/testing/sysfs-devices-virtual-misc-tdx_guest. A write extends one. */
const RTMRS = '/sys/devices/virtual/misc/tdx_guest/measurements';

export interface Configfs {
  mkdir(path: string): Promise<unknown>;
  rmdir(path: string): Promise<unknown>;
  readFile(path: string): Promise<Uint8Array>;
  writeFile(path: string, data: Uint8Array): Promise<unknown>;
}

export async function openTsm(
  folder: string = '/sys/kernel/config/tsm/report',
  files: Configfs = fs,
): Promise<QuoteDevice> {
  const read = async (entry: string, name: string): Promise<string> =>
    fromUtf8(await files.readFile(join(entry, name))).trim();

  /** The kernel fills a new folder with its attributes. */
  async function inEntry<T>(work: (entry: string) => Promise<T>): Promise<T> {
    const entry = join(folder, `airlock-${randomUUID()}`);
    await files.mkdir(entry);
    return work(entry).finally(() => files.rmdir(entry));
  }

  async function checkProvider(entry: string): Promise<void> {
    const provider = await read(entry, 'provider');
    if (provider !== 'tdx_guest') throw new Error(`its provider is "${provider}", not tdx_guest`);
  }

  async function quote(entry: string, reportData: Uint8Array): Promise<Uint8Array> {
    const before = Number(await read(entry, 'generation'));
    await files.writeFile(join(entry, 'inblob'), reportData);
    const outblob = await files.readFile(join(entry, 'outblob'));
    // Each write counts, so any other difference means that ours was lost or overwritten.
    if (Number(await read(entry, 'generation')) !== before + 1) {
      throw new Error("the entry's generation did not advance by one");
    }
    if (outblob.length === 0)
      throw new Error("the quote is empty; is the host's quote service running?");
    if (outblob.length > MAX_QUOTE_BYTES)
      throw new Error(`the quote is over ${MAX_QUOTE_BYTES} bytes, and may hold guest memory`);
    return outblob;
  }

  await inEntry(checkProvider).catch((cause: unknown) => {
    const message = `cannot use ${folder}, which needs root in a TDX guest on Linux 6.7 or later: ${messageOf(cause)}`;
    throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
  });
  return {
    name: folder,
    simulated: false,
    gapMs: 0,
    quote: (reportData) => inEntry((entry) => quote(entry, reportData)),
    async openRtmr(index) {
      const path = join(RTMRS, `rtmr${index}:sha384`);
      const unusable = (cause: unknown): never => {
        const message = `cannot extend ${path}, which needs Linux 6.16 or later: ${messageOf(cause)}`;
        throw new ServiceError('EVIDENCE_UNAVAILABLE', message, { cause });
      };
      async function extend(data: Uint8Array): Promise<void> {
        const before = await files.readFile(path);
        await files.writeFile(path, data);
        const expected = createHash('sha384').update(before).update(data).digest();
        if (!expected.equals(await files.readFile(path)))
          throw new Error('it did not change as it should');
      }
      await files.readFile(path).catch(unusable);
      return (data) => extend(data).catch(unusable);
    },
  };
}
