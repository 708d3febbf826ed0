import pg from 'pg';
import { expect, it, vi } from 'vitest';
import { Appender } from '../../../host/log/appender.js';
import { toHex } from '../../../protocol/bytes.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { startPostgres } from '../../../scripts/fault/postgres.js';
import { rejectionOf } from '../../support/errors.js';
import { buildMmr } from '../../support/mmr.js';
import { usePostgres } from '../../support/postgres.js';
import { append, entriesNamed, storeContract } from '../../support/store-contract.js';

// With this server's defaults a commit would be answered ten seconds before its flush.
const postgres = usePostgres('synchronous_commit=off', 'wal_writer_delay=10s');
const newPlace = async () => ({ data: '.', store: await postgres.database() });

async function sql({ store }, text) {
  const client = new pg.Client({ connectionString: store });
  await client.connect();
  await client.query(text).finally(() => client.end());
}

const { open } = storeContract({
  newPlace,
  setVersion: (place, version) => sql(place, `UPDATE airlock_head SET format_version = ${version}`),
});

it('makes one log of writers that start together', async () => {
  const place = await newPlace();
  const stores = await Promise.all([open(place), open(place), open(place)]);
  await Promise.all(
    stores.map(async (store, writer) => {
      for (const entry of entriesNamed(40, `writer ${writer}`)) await append(store, [entry]);
    }),
  );
  const entries = await stores[0].entries(0n, 1000);
  const { nodes } = buildMmr(entries.map(sha256));
  expect(entries).toHaveLength(120);
  const stored = await stores[1].nodes(nodes.map((_, index) => BigInt(index)));
  expect(stored.map(toHex)).toEqual(nodes.map(toHex));
});

it('writes while readers hold every connection that they may', async () => {
  const store = await open(await newPlace());
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const readers = Promise.allSettled(Array.from({ length: 20 }, () => store.snapshot(() => held)));
  await append(store, entriesNamed(1)).finally(release);
  await readers;
  expect(await store.size()).toBe(1n);
});

it('keeps what it confirmed through a crash of the server, and reconnects', async () => {
  const store = await open(await newPlace());
  await append(store, entriesNamed(4));
  await postgres.restart();
  expect(await vi.waitFor(() => store.size(), 30_000)).toBe(7n);
  await append(store, entriesNamed(1, 'later'));
  expect(await store.size()).toBe(8n);
});

it('refuses to append to a database that has gone back', async () => {
  const place = await newPlace();
  const appender = new Appender(await open(place));
  const write = (entries) => appender.append(async () => ({ entries }));
  await write(entriesNamed(4));
  await sql(
    place,
    `UPDATE airlock_head SET size = 3;
     DELETE FROM airlock_nodes WHERE index >= 3; DELETE FROM airlock_entries WHERE index >= 3`,
  );
  expect(await rejectionOf(write(entriesNamed(1, 'fork')))).toBe('STORE_CONFLICT');
});

it('refuses a server that does not flush', async () => {
  const careless = await startPostgres('fsync=off');
  try {
    await expect(open({ data: '.', store: await careless.database() })).rejects.toThrow(
      'fsync off',
    );
  } finally {
    await careless.stop();
  }
});

it('names why it cannot connect, and never the password', async () => {
  const store = 'postgres://airlock:secret@/log?host=/no/such/folder';
  const error = await open({ data: '.', store }).catch((caught) => caught);
  expect(error).toMatchObject({ code: 'STORE_FAILED', message: expect.stringContaining('ENOENT') });
  expect(error.message).not.toContain('secret');
});
