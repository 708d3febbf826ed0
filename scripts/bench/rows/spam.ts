import { statSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from '../../../client/session/client.js';
import { readMetric } from '../../daemon.js';
import { type Context, compare, type Result, seconds } from '../compare.js';
import { PLAIN, serveRounds } from '../serve/rounds.js';
import { type Server, serveRound, startAirlock, startPlain } from '../serve/servers.js';
import { spamWorkload } from '../serve/workloads.js';

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const workload = spamWorkload();
  const [ours, theirs] = [await startAirlock(workload, folder), await startPlain(workload)];
  yield* serveRounds(
    { ours, theirs },
    {
      name: 'The default model, 64 callers',
      target: { atLeast: 0.35 },
      callers: 64,
      count: 8000 * scale,
    },
  );

  const client = createClient({ url: ours.url, trust: ours.trust });
  const request = workload.request(0);
  yield compare(
    { name: "The verifying client's processor time for one call", baseline: '`fetch`', unit: 'ms' },
    {
      ours: () => processorMs(300 * scale, () => client.infer(request)),
      theirs: () =>
        processorMs(300 * scale, async () =>
          (await fetch(theirs.url, { method: 'POST', body: request })).json(),
        ),
    },
  );

  const inferences = await readMetric(
    ours.url,
    'airlock_http_request_seconds_count{area="v2",status="200"}',
  );
  const value = statSync(join(folder, 'relay/log/data.mdb')).size / inferences;
  yield { name: 'Stored for each inference, in lmdb', value, unit: 'bytes' };
  await Promise.all([ours.stop(), theirs.stop()]);

  const coldStart = (start: () => Promise<Server>) => async (): Promise<number> => {
    let server: Server | undefined;
    const figure = await seconds(async () => {
      server = await start();
      await serveRound(server, 1, 1);
    });
    await server?.stop();
    return figure;
  };
  yield compare(
    { name: 'Cold start to the first answer: enclave, then relay', baseline: PLAIN, unit: 's' },
    {
      ours: coldStart(() => startAirlock(workload, folder)),
      theirs: coldStart(() => startPlain(workload)),
    },
    { rounds: Math.ceil(5 * scale), warmUp: 0 },
  );
}

async function processorMs(count: number, call: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  for (let turn = 0; turn < count; turn++) await call();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / Math.ceil(count);
}
