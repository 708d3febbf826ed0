import type { Context, Result } from '../compare.js';
import { startFloor } from '../floor/start.js';
import { serveRows } from '../serve/rounds.js';
import { startAirlock, startPlain } from '../serve/servers.js';
import { magikaWorkload } from '../serve/workloads.js';

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const workload = magikaWorkload();
  const [ours, floor, plain] = await Promise.all([
    startAirlock(workload, folder),
    startFloor(workload, folder),
    startPlain(workload),
  ]);
  const plaintext = { name: 'plaintext', ours: ours.plaintext, floor: floor.plaintext };
  const encrypted = { name: 'encrypted', ours, floor };
  const proxied = {
    name: 'through the proxy',
    ours: await ours.startProxy(),
    floor: await floor.startProxy(),
  };
  // These come first, since V8 compiles a function fully only after some thousands of calls.
  const busy = await serveRows(
    'Magika, 32 callers',
    { callers: 32, count: 256 * scale, turns: 9 * scale, warmUp: 3 * scale },
    plain,
    [plaintext, encrypted, proxied],
  );
  yield* await serveRows(
    'Magika, 1 caller: median latency',
    { callers: 1, count: 6, turns: 180 * scale, warmUp: 5 * scale },
    plain,
    [
      { ...plaintext, targets: { floor: { atMost: 1.06 } } },
      encrypted,
      { ...proxied, targets: { plain: { atMost: 1.55 } } },
    ],
  );
  yield* busy;
  await Promise.all([proxied.ours, proxied.floor, ours, floor, plain].map(({ stop }) => stop()));
}
