import type { Context, Result } from '../compare.js';
import { serveRounds } from '../serve/rounds.js';
import { serveRound, startAirlock, startPlain } from '../serve/servers.js';
import { magikaWorkload } from '../serve/workloads.js';

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const workload = magikaWorkload();
  const servers = {
    ours: await startAirlock(workload, folder),
    theirs: await startPlain(workload),
  };
  // V8 compiles a function fully only after some thousands of calls.
  for (const server of Object.values(servers)) await serveRound(server, 32, 8000 * scale);
  yield* serveRounds(servers, {
    name: 'Magika, 1 caller: median latency',
    target: { atMost: 1.2 },
    callers: 1,
    count: 400 * scale,
  });
  yield* serveRounds(servers, {
    name: 'Magika, 32 callers',
    target: { atLeast: 0.88 },
    callers: 32,
    count: 1000 * scale,
  });
  await servers.ours.stop();
}
