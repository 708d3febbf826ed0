import { strict as assert } from 'node:assert';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { openDataFolder } from '../../../host/data/folder.js';
import { Appender } from '../../../host/log/appender.js';
import { Prover } from '../../../host/log/prover.js';
import { verifyInclusionReceipt } from '../../../protocol/mmr/inclusion-receipt.js';
import { type Context, compare, type Result, seconds } from '../compare.js';
import { peer } from '../inputs.js';

type Hypercore = new (
  path: string,
) => {
  append(entries: Uint8Array[]): Promise<unknown>;
  close(): Promise<void>;
};

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const core = new (peer<Hypercore>('hypercore'))(join(folder, 'hypercore'));
  const { store, logSigner } = await openDataFolder(join(folder, 'airlock'));
  const [appender, prover] = [new Appender(store), new Prover(store, logSigner)];

  for (const [size, batches] of [
    [1, 1000],
    [256, 20],
  ] as const) {
    const newBatches = (): Uint8Array[][] =>
      Array.from({ length: Math.ceil(batches * scale) }, () =>
        Array.from({ length: size }, () => randomBytes(600)),
      );
    const rate = async (
      all: Uint8Array[][],
      append: (entries: Uint8Array[]) => Promise<unknown>,
    ): Promise<number> =>
      (all.length * size) /
      (await seconds(async () => {
        for (const entries of all) await append(entries);
      }));

    async function ours(): Promise<number> {
      const [all, receipts] = [newBatches(), [] as Uint8Array[]];
      const figure = await rate(all, async (entries) => {
        for (const logged of await appender.append(async () => ({ entries })))
          receipts.push(await prover.firstReceipt(logged));
      });
      for (const [at, entry] of all.flat().entries())
        assert(verifyInclusionReceipt(receipts[at] as Uint8Array, entry, [logSigner]));
      return figure;
    }
    yield compare(
      {
        name: `Durable appends of 600 bytes with signed receipts, ${size} at a time`,
        baseline: '`hypercore`',
        unit: '/s',
        target: { atLeast: 1.5 },
      },
      { ours, theirs: () => rate(newBatches(), (entries) => core.append(entries)) },
    );
  }
  await Promise.all([core.close(), store.close()]);
}
