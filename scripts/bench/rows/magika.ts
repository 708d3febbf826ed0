import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Context, Result } from '../compare.js';
import { startFloor } from '../floor/start.js';
import { type Path, serveRows } from '../serve/rounds.js';
import { type Server, startAirlock, startPlain, type Workload } from '../serve/servers.js';
import { magikaWorkload } from '../serve/workloads.js';

interface Sides {
  plain: Server;
  plaintext: Path;
  encrypted: Path;
  proxied: Path;
  stop(): Promise<unknown>;
}

async function startSides(workload: Workload, folder: string): Promise<Sides> {
  mkdirSync(folder);
  const [ours, floor, plain] = await Promise.all([
    startAirlock(workload, folder),
    startFloor(workload, folder),
    startPlain(workload),
  ]);
  const proxies = { ours: await ours.startProxy(), floor: await floor.startProxy() };
  return {
    plain,
    plaintext: { name: 'plaintext', ours: ours.plaintext, floor: floor.plaintext },
    encrypted: { name: 'encrypted', ours, floor },
    proxied: { name: 'through the proxy', ...proxies },
    stop: () =>
      Promise.all([proxies.ours, proxies.floor, ours, floor, plain].map(({ stop }) => stop())),
  };
}

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const busy = { callers: 32, count: 256 * scale, turns: 9 * scale, warmUp: 3 * scale };
  const lone = (title: string, sides: Sides): Promise<Result[]> =>
    serveRows(title, { callers: 1, count: 6, turns: 150 * scale, warmUp: 5 * scale }, sides.plain, [
      { ...sides.plaintext, targets: { floor: { atMost: 1.06 } } },
      sides.encrypted,
      { ...sides.proxied, targets: { plain: { atMost: 1.55 } } },
    ]);

  const usual = await startSides(magikaWorkload(), join(folder, 'usual'));
  // These come first, since V8 compiles a function fully only after some thousands of calls.
  const paths = [usual.plaintext, usual.encrypted, usual.proxied];
  const rows = await serveRows('Magika, 32 callers', busy, usual.plain, paths);
  yield* await lone('Magika, 1 caller: median latency', usual);
  yield* rows;
  await usual.stop();

  // Airlock spreads a lone run over its threads and the baselines do not, which hides its own work.
  const single = await startSides({ ...magikaWorkload(), threads: 1 }, join(folder, 'single'));
  await serveRows('', { ...busy, warmUp: 0 }, single.plain, [single.plaintext, single.proxied]);
  yield* await lone('Magika on one thread, 1 caller: median latency', single);
  await single.stop();
}
