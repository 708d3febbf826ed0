import { strict as assert } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, comparison, type Result } from '../compare.js';
import { drive, parseReply, statusOf } from '../serve/load.js';
import { flat, peaks } from '../serve/memory.js';
import { type Prepared, prepareMany, serveRound, startAirlock } from '../serve/servers.js';
import { magikaWorkload } from '../serve/workloads.js';

const OVERLOAD = { times: 10, seconds: 180, callers: 900 };

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const ours = await startAirlock(magikaWorkload(), folder);
  const { rate: sustainable } = await serveRound(ours, 32, 3000 * scale);
  const pool = await prepareMany(ours, 200);
  const rate = OVERLOAD.times * sustainable;
  const count = Math.ceil(rate * OVERLOAD.seconds * scale);
  let [answered, took] = [0, 0];

  const [relay, enclave] = await peaks([ours.relay, ours.enclave], async () => {
    let started: number | undefined;
    took = await drive(ours.url, { callers: OVERLOAD.callers, count }, async (caller, number) => {
      started ??= performance.now();
      const early = started + (1000 * number) / rate - performance.now();
      if (early > 1) await sleep(early);
      const reply = await caller.call((pool[number % 200] as Prepared).bytes);
      if (statusOf(reply) === 200) answered += 1;
      else
        assert(
          statusOf(reply) === 503 &&
            /"OVERLOADED"/.test(String(reply.bytes)) &&
            parseReply(reply).headers.has('Retry-After'),
          String(reply.bytes),
        );
    });
  });
  await ours.stop();
  const sustained = { baseline: 'with 32 callers', unit: '/s' };
  yield comparison(
    { name: 'Overload with Magika: offered', ...sustained },
    [count / took],
    [sustainable],
  );
  yield comparison(
    { name: '… answered; all others got 503', ...sustained },
    [answered / took],
    [sustainable],
  );
  yield flat("… the relay's peak memory, second half", relay);
  yield flat("… the enclave's", enclave);
}
