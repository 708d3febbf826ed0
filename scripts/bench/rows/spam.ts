import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { nodeCarrier } from '../../../client/proxy/node-carrier.js';
import { createClient } from '../../../client/session/client.js';
import { readMetric } from '../../daemon.js';
import { type Context, compare, median, type Result, seconds } from '../compare.js';
import { floorClient } from '../floor/client.js';
import { startFloor } from '../floor/start.js';
import { FLOOR, PLAIN, pooled, serveRows, takeTurns } from '../serve/rounds.js';
import { type Server, serveRound, startAirlock, startPlain } from '../serve/servers.js';
import { spamWorkload } from '../serve/workloads.js';

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const workload = spamWorkload();
  const [ours, theirs] = [await startAirlock(workload, folder), await startPlain(workload)];
  const floor = await startFloor(workload, folder);
  const paths = [
    { name: 'plaintext', ours: ours.plaintext, floor: floor.plaintext },
    { name: 'encrypted', ours, floor, targets: { plain: { atLeast: 0.55 } } },
  ];
  const load = { callers: 64, count: 2000 * scale, turns: 9 * scale, warmUp: 2 * scale };
  yield* await serveRows('The default model, 64 callers', load, theirs, paths);

  const [client, direct, floorCall] = [
    createClient({ url: ours.url, trust: ours.trust }),
    createClient({ url: ours.url, trust: ours.trust, carrier: nodeCarrier }),
    floorClient(floor.url),
  ];
  const request = workload.request(0);
  const calls = [
    () => client.infer(request),
    async () => (await fetch(theirs.url, { method: 'POST', body: request })).json(),
    async () => JSON.parse(String(await floorCall(Buffer.from(request)))),
    () => direct.infer(request),
  ];
  const [verifying = [], fetching = [], least = [], carried = []] = await takeTurns(
    calls,
    { turns: 18 * scale, warmUp: 10 * scale },
    (call) => processorMs(100 * scale, call),
  );
  const name = "The verifying client's processor time for one call";
  const row = { name, baseline: '`fetch`', unit: 'ms', target: { atMost: 3 } };
  yield pooled(row, verifying, fetching, median);
  yield pooled({ name: '… the same', baseline: FLOOR, unit: 'ms' }, verifying, least, median);
  yield pooled({ ...row, name: '… with `nodeCarrier`' }, carried, fetching, median);

  const inferences = await readMetric(
    ours.url,
    'airlock_http_request_seconds_count{area="v2",status="200"}',
  );
  await Promise.all([ours.stop(), theirs.stop(), floor.stop()]);
  const value = folderBytes(join(folder, 'relay/log')) / inferences;
  yield { name: 'Stored for each inference', value, unit: 'bytes', target: { atMost: 1900 } };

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

function folderBytes(folder: string): number {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => statSync(join(folder, name)))
    .reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);
}

async function processorMs(count: number, call: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  for (let turn = 0; turn < count; turn++) await call();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / Math.ceil(count);
}
