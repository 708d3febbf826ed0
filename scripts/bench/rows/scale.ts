// More enclaves, and more relays. A row that is far from the ideal on an idle machine has met a ceiling.
import { statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import type { Context, Result } from '../compare.js';
import { startDatabase } from '../scale/database.js';
import { series } from '../scale/series.js';
import { oneRelay, sharedLog } from '../scale/sites.js';

const DISTANT_MS = 5;
/** From linux/magic.h. */
const TMPFS_MAGIC = 0x01021994;

const counted = (count: number, noun: string): string => `${count} ${noun}${count > 1 ? 's' : ''}`;

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  if (scale === 1 && statfsSync(tmpdir()).type === TMPFS_MAGIC)
    throw new Error('PostgreSQL must flush to a disk; set TMPDIR to a folder on one');

  const one = await oneRelay(folder);
  const enclaves = (count: number): string => `One relay, ${counted(count, 'enclave')}`;
  yield* series((count) => `${enclaves(count)}, plaintext`, one.plaintext, scale);
  yield* series((count) => `${enclaves(count)}, through one proxy`, one.proxied, scale);
  await one.stop();

  const database = await startDatabase();
  try {
    const { setups, stop } = await sharedLog(folder, database.url);
    const relays = (count: number): string => `${counted(count, 'relay')} on PostgreSQL`;
    yield* series(relays, setups, scale);
    database.delay(DISTANT_MS);
    yield* series((count) => `${relays(count)}, ${DISTANT_MS} ms away`, setups, scale);
    await stop();
  } finally {
    await database.stop();
  }
}
