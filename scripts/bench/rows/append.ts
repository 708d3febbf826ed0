// Appends with their signed receipts. A round begins with the store open, and ends when it is
// closed, so it pays for the index that is built behind it.
import { strict as assert } from 'node:assert';
import { randomBytes } from 'node:crypto';
import { closeSync, fdatasyncSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { openDataFolder } from '../../../host/data/folder.js';
import { Appender } from '../../../host/log/appender.js';
import { Prover } from '../../../host/log/prover.js';
import { verifyInclusionReceipt } from '../../../protocol/mmr/inclusion-receipt.js';
import { type Context, compare, type Result, type Row, type Side, seconds } from '../compare.js';
import { peer } from '../inputs.js';

const ENTRY_BYTES = 600;
/** Of a round's receipts, so many are verified. */
const CHECKED = 500;

type Hypercore = new (
  path: string,
) => {
  ready(): Promise<void>;
  append(entries: Uint8Array[]): Promise<unknown>;
  close(): Promise<void>;
};

/** Gives the seconds that it took to append the batches, one after the other. */
type Log = (batches: Uint8Array[][]) => Promise<number>;

function airlock(folder: string): Log {
  return async (batches) => {
    const { store, logSigner } = await openDataFolder(folder);
    const [appender, prover] = [new Appender(store), new Prover(store, logSigner)];
    const every = Math.ceil(batches.flat().length / CHECKED);
    const kept: [entry: Uint8Array, receipt: Uint8Array][] = [];
    let count = 0;
    const figure = await seconds(async () => {
      for (const entries of batches)
        for (const logged of await appender.append(async () => ({ entries }))) {
          const receipt = await prover.firstReceipt(logged);
          if (count++ % every === 0) kept.push([logged.bytes, receipt]);
        }
      await store.close();
    });
    for (const [entry, receipt] of kept)
      assert(verifyInclusionReceipt(receipt, entry, [logSigner]));
    return figure;
  };
}

/** It is not closed within the round, and does not flush each append. */
function hypercore(folder: string): Log {
  return async (batches) => {
    const core = new (peer<Hypercore>('hypercore'))(folder);
    await core.ready();
    return seconds(async () => {
      for (const entries of batches) await core.append(entries);
    }).finally(() => core.close());
  };
}

/** The least that a durable append can cost: the file has its length and its disk blocks already. */
function writeAndFlush(path: string): Log {
  return async (batches) => {
    const [fd, all] = [openSync(path, 'w'), batches.map((entries) => Buffer.concat(entries))];
    const page = Buffer.alloc(4096);
    for (let left = Buffer.concat(all).length; left > 0; left -= page.length) writeSync(fd, page);
    fdatasyncSync(fd);
    let offset = 0;
    return seconds(() => {
      for (const bytes of all) {
        offset += writeSync(fd, bytes, 0, bytes.length, offset);
        fdatasyncSync(fd);
      }
    }).finally(() => closeSync(fd));
  };
}

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const ours = airlock(join(folder, 'airlock'));
  const baselines = {
    'a write and a flush': writeAndFlush(join(folder, 'flat')),
    '`hypercore`': hypercore(join(folder, 'hypercore')),
  };
  const rows: [size: number, count: number, keyof typeof baselines, Row['target']][] = [
    [1, 2000, 'a write and a flush', { atLeast: 0.6 }],
    [1, 2000, '`hypercore`', undefined],
    [256, 60, '`hypercore`', { atLeast: 1 }],
  ];
  for (const [size, count, baseline, target] of rows) {
    const rate =
      (log: Log): Side =>
      async () => {
        const batches = Array.from({ length: Math.ceil(count * scale) }, () =>
          Array.from({ length: size }, () => randomBytes(ENTRY_BYTES)),
        );
        return (batches.length * size) / (await log(batches));
      };
    const name = `Durable appends of ${ENTRY_BYTES} bytes with signed receipts, ${size} at a time`;
    yield compare(
      { name, baseline, unit: '/s', target },
      { ours: rate(ours), theirs: rate(baselines[baseline]) },
    );
  }
}
