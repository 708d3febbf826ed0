import { strict as assert } from 'node:assert';
import { type Context, comparison, type Result } from '../compare.js';
import { drive, statusOf } from '../serve/load.js';
import { flat, peaks } from '../serve/memory.js';
import { PLAIN } from '../serve/rounds.js';
import {
  type Prepared,
  prepareMany,
  type Server,
  startAirlock,
  startPlain,
} from '../serve/servers.js';
import { spamWorkload } from '../serve/workloads.js';

const REQUESTS = 500_000;

/** An enclave answers a ciphertext again, with a new receipt, so a few requests can stand for many. */
async function repeat(server: Server, count: number): Promise<void> {
  const pool = await prepareMany(server, 1000);
  await drive(server.url, { callers: 64, count }, async (caller, number) => {
    assert.equal(statusOf(await caller.call((pool[number % 1000] as Prepared).bytes)), 200);
  });
}

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const count = Math.ceil(REQUESTS * scale);
  const over = `over ${count.toLocaleString('en-US')} requests`;
  const [ours, plain] = [
    await startAirlock(spamWorkload(), folder),
    await startPlain(spamWorkload()),
  ];
  const [relay, enclave = [0]] = await peaks([ours.relay, ours.enclave], () => repeat(ours, count));
  const [baseline = [0]] = await peaks([plain.daemon], () => repeat(plain, count));
  await Promise.all([ours.stop(), plain.stop()]);
  yield flat(`The relay's peak memory ${over}, second half`, relay);
  yield flat("… the enclave's", enclave);
  yield comparison(
    { name: "… the enclave's", baseline: PLAIN, unit: 'MB' },
    [Math.max(...enclave)],
    [Math.max(...baseline)],
  );
}
