import { strict as assert } from 'node:assert';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../../../client/session/client.js';
import { readMetric } from '../../daemon.js';
import { startWitnesses } from '../../witnesses/start.js';
import { type Context, compare, comparison, median, type Result, seconds } from '../compare.js';
import { type Airlock, serveRound, startAirlock } from '../serve/servers.js';
import { spamWorkload } from '../serve/workloads.js';

const BATCH_SECONDS = 1;

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const workload = spamWorkload();
  const [witnessed, plain] = [join(folder, 'witnessed'), join(folder, 'plain')];
  for (const path of [witnessed, plain]) mkdirSync(path);
  const witnesses = await startWitnesses(join(witnessed, 'relay'));
  try {
    const ours = await startAirlock(workload, witnessed, witnesses.flags);
    const theirs = await startAirlock(workload, plain);
    const policy = readFileSync(witnesses.policy, 'utf8');
    const file = JSON.parse(readFileSync(join(witnessed, 'relay/trust.json'), 'utf8'));
    const client = createClient({ url: ours.url, trust: { ...file, witnesses: policy } });
    const call = (): Promise<number> => seconds(() => client.infer(workload.request(0)));
    await call();

    // Calls that start at even steps through three batches meet every part of one.
    const count = Math.ceil(60 * scale);
    const waits = await Promise.all(
      Array.from({ length: count }, (_, turn) =>
        sleep((turn * 3000 * BATCH_SECONDS) / count).then(call),
      ),
    );
    yield comparison(
      {
        name: 'The longest call of a client that demands two witnesses',
        baseline: 'one batch',
        unit: 's',
        target: { atMost: 1.5 },
      },
      [Math.max(...waits)],
      [BATCH_SECONDS],
    );
    yield { name: '… its median call', value: median(waits), unit: 's' };

    const rate = (server: Airlock) => async (): Promise<number> =>
      (await serveRound(server, 64, 2500 * scale)).rate;
    yield compare(
      {
        name: 'The default model, 64 callers who demand no witness, while two cosign',
        baseline: 'a relay with none',
        unit: '/s',
        target: { atLeast: 0.97 },
      },
      { ours: rate(ours), theirs: rate(theirs) },
      { rounds: Math.ceil(9 * scale) },
    );
    for (const name of ['sigsum', 'lite'])
      assert.equal(await readMetric(ours.url, `airlock_witness_up{witness="${name}"}`), 1);
    await Promise.all([ours.stop(), theirs.stop()]);
  } finally {
    await witnesses.stop();
  }
}
