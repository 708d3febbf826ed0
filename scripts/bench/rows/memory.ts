// Memory under long load and under too much. Linux only, since it reads /proc.
import { strict as assert } from 'node:assert';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Daemon } from '../../daemon.js';
import { type Context, comparison, type Result } from '../compare.js';
import { drive, parseReply, statusOf } from '../serve/load.js';
import { PLAIN } from '../serve/rounds.js';
import {
  type Prepared,
  prepareMany,
  type Server,
  serveRound,
  startAirlock,
  startPlain,
} from '../serve/servers.js';
import { magikaWorkload, spamWorkload } from '../serve/workloads.js';

const REQUESTS = 500_000;
const OVERLOAD = { times: 10, seconds: 60, callers: 900 };

/** Resident, apart from mapped files. */
function megabytes({ pid }: Daemon): number {
  return Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** Each daemon's peak in the first half of `work`, and in the second. */
async function peaks(
  daemons: readonly Daemon[],
  work: () => Promise<unknown>,
): Promise<[number, number][]> {
  const samples = [daemons.map(megabytes)];
  const timer = setInterval(() => samples.push(daemons.map(megabytes)), 200);
  await work().finally(() => clearInterval(timer));
  samples.push(daemons.map(megabytes));
  const late = samples.splice(samples.length / 2);
  const peak = (part: number[][], at: number): number =>
    Math.max(...part.map((sample) => sample[at] ?? 0));
  return daemons.map((_, at) => [peak(samples, at), peak(late, at)]);
}

function flat(name: string, [first = 0, second = 0]: number[] = []): Result {
  return comparison({ name, baseline: 'in the first half', unit: 'MB' }, [second], [first]);
}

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
  yield* overload({ folder, scale });
}

async function* overload({ folder, scale }: Context): AsyncGenerator<Result> {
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
