// How often a writer goes to the database and back, since the other relays wait meanwhile.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import pg from 'pg';
import { afterEach, expect, it, vi } from 'vitest';
import { Appender } from '../../../host/log/appender.js';
import { KEPT_FOR_UPDATES } from '../../../host/store/postgres/read-ahead.js';
import { openPostgresStore } from '../../../host/store/postgres/store.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { buildMmr } from '../../support/mmr.js';
import { usePostgres } from '../../support/postgres.js';
import { entriesNamed } from '../../support/store-contract.js';

const postgres = usePostgres();
const KEY = utf8("it's");
const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

/** Two stores of one new database. `trips` counts those of the first. */
async function twoStores() {
  const url = await postgres.database();
  const { host, database } = new pg.Client({ connectionString: url });
  let count = 0;
  const cable = createServer({ noDelay: true }, (near) => {
    const far = connect(`${host}/.s.PGSQL.5432`);
    let answered = true;
    near.on('data', () => {
      count += Number(answered);
      answered = false;
    });
    far.on('data', () => {
      answered = true;
    });
    for (const end of [near, far]) end.on('error', () => {});
    near.pipe(far).pipe(near);
  });
  await once(cable.listen(0, '127.0.0.1'), 'listening');
  const ours = await openPostgresStore(
    `postgres://airlock@127.0.0.1:${cable.address().port}/${database}`,
  );
  const other = await openPostgresStore(url);
  cleanUps.push(() => cable.close(), ours.close, other.close);
  const trips = async (work) => {
    count = 0;
    await work();
    return count;
  };
  return { url, ours, other, trips };
}

async function read(store, key = KEY) {
  let value;
  await store.update(async (log) => {
    value = await log.record(key);
    return {};
  });
  return value && toHex(value);
}

it('appends in two round trips at every size, though another relay writes in between', async () => {
  const { ours, other, trips } = await twoStores();
  const appenders = [new Appender(ours), new Appender(other)];
  const entries = entriesNamed(140);
  const counts = [];
  for (const [number, entry] of entries.entries()) {
    const write = async (log) => {
      expect((await log.state('count'))?.[0] ?? 0).toBe(number);
      expect(await log.state('absent')).toBeUndefined();
      return { entries: [entry], state: { count: Uint8Array.of(number + 1) } };
    };
    if (number % 3 === 2) await appenders[1].append(write);
    else counts.push(await trips(() => appenders[0].append(write)));
  }
  expect(new Set(counts.slice(4))).toEqual(new Set([2]));
  const { nodes } = buildMmr(entries.map(sha256));
  const stored = await ours.nodes(nodes.map((_, index) => BigInt(index)));
  expect(stored.map(toHex)).toEqual(nodes.map(toHex));
  await ours.update(async (log) => {
    const someInside = [nodes.length - 1, 0, 2];
    const found = await log.nodes(someInside.map(BigInt));
    expect(found.map(toHex)).toEqual(someInside.map((index) => toHex(nodes[index])));
    return {};
  });
});

it.each([
  ['changed', Uint8Array.of(2), '02'],
  ['emptied', new Uint8Array(0), ''],
  ['removed', undefined, undefined],
])('sees a record that was %s while it waited for the lock', async (_, value, expected) => {
  const { url, ours, other, trips } = await twoStores();
  await other.update(async () => ({ records: [[KEY, Uint8Array.of(1)]] }));
  expect([await read(ours), await read(ours)]).toEqual(['01', '01']);
  const waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
  const count = await trips(async () => {
    let seen;
    await other.update(async () => {
      seen = read(ours);
      await vi.waitUntil(
        async () => Number(await postgres.client('psql', url, '-Atc', waiting)),
        8000,
      );
      return { records: [[KEY, value]] };
    });
    expect(await seen).toBe(expected);
  });
  expect(count).toBe(2);
});

it('reads ahead only what is read again and again', async () => {
  const { ours, trips } = await twoStores();
  const cost = () => trips(() => read(ours));
  expect([await cost(), await cost(), await cost()]).toEqual([3, 3, 2]);
  for (const key of entriesNamed(KEPT_FOR_UPDATES)) await read(ours, key);
  expect(await cost()).toBe(3);
});
