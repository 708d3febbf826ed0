// What a writer's session does when the network, another writer or a standby fails it.
import { once } from 'node:events';
import { chmodSync, chownSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { openPostgresStore } from '../../../host/store/postgres/store.js';
import { startPostgres, startPostgresFrom } from '../../../scripts/fault/postgres.js';
import { useScratch } from '../../support/scratch.js';
import { installConda } from '../support/conda.js';
import { run, which } from '../support/programs.js';

const scratch = useScratch();
const KEY = Uint8Array.of(1);
const cleanUps = [];
const servers = {};
let certificate;

async function serve(onConnection) {
  const server = createServer(onConnection);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

async function onLoopback() {
  const server = await serve();
  const { port } = server.address();
  await once(server.close(), 'close');
  return ['listen_addresses=127.0.0.1', `port=${port}`];
}

async function withTls() {
  const folder = scratch.folder();
  const key = join(folder, 'key.pem');
  certificate = join(folder, 'certificate.pem');
  await run(which('openssl'), [
    ...['req', '-x509', '-newkey', 'ed25519', '-nodes', '-subj', '/CN=localhost'],
    ...['-addext', 'subjectAltName=DNS:localhost', '-keyout', key, '-out', certificate],
  ]);
  chmodSync(folder, 0o755);
  chmodSync(certificate, 0o644);
  // Under root the server runs as another user, and the key must be that user's.
  if (statSync(key).uid === 0) chownSync(key, Number(await run('id', ['-u', 'postgres'])), 0);
  return ['ssl=on', `ssl_cert_file=${certificate}`, `ssl_key_file=${key}`];
}

beforeAll(async () => {
  const recent = join(await installConda(scratch.folder(), 'postgresql=18.4'), 'bin');
  servers.recent = await startPostgresFrom(recent, ...(await onLoopback()));
  servers.debian = await startPostgres(...(await onLoopback()), ...(await withTls()));
  // Its standby never comes, and it would keep its warnings to itself.
  servers.alone = await startPostgres('synchronous_commit=local', 'client_min_messages=error');
});

afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
  for (const server of Object.values(servers)) await server.stop();
});

/** A new database, with a connection of the test's own. */
async function database(server) {
  const url = await server.database();
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  cleanUps.push(() => client.end());
  const { database: name, port } = client;
  const sql = async (text) => [await client.query(text)].flat().at(-1).rows;
  const overTcp = (at = `127.0.0.1:${port}`) => `postgres://airlock@${at}/${name}`;
  const backends = (condition) =>
    sql(`SELECT pg_stat_clear_snapshot(); SELECT pid FROM pg_stat_activity
      WHERE datname = '${name}' AND application_name = 'airlock' AND ${condition}`);
  const backend = (condition) =>
    vi.waitUntil(async () => (await backends(condition))[0], { timeout: 60_000 });
  return { url, name, port, sql, overTcp, backends, backend };
}

async function open(url) {
  const store = await openPostgresStore(url);
  cleanUps.push(() => store.close());
  return store;
}

const put = (store, value = KEY) => store.update(async () => ({ records: [[KEY, value]] }));

/** The values that the server has for a writer, at the moment of its write. */
async function settingsOfWriter({ sql }, store, names) {
  const values = names.map((name) => `current_setting('${name}')`);
  await sql(`
    CREATE TABLE seen (settings text[]);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN INSERT INTO seen VALUES (ARRAY[${values}]); RETURN NEW; END $$;
    CREATE TRIGGER see BEFORE UPDATE ON airlock_head FOR EACH ROW EXECUTE FUNCTION see()`);
  await put(store);
  return (await sql('SELECT settings FROM seen'))[0].settings;
}

describe.concurrent('the lock', () => {
  it('is taken from a writer that is cut off inside its batch', async () => {
    const db = await database(servers.recent);
    const sockets = [];
    // Carries the start of a connection, and then keeps it open and silent.
    const cable = await serve((near) => {
      const far = connect(db.port, '127.0.0.1');
      sockets.push(...[near, far].map((socket) => socket.on('error', () => {})));
      near.on('data', (bytes) => near.bytesRead < 1 << 17 && far.write(bytes));
      far.pipe(near);
    });
    const cutOff = await open(db.overTcp(`127.0.0.1:${cable.address().port}`));
    cleanUps.push(() => cable.close() && sockets.map((socket) => socket.destroy()));
    const other = await open(db.url);
    const lost = put(cutOff, new Uint8Array(1 << 20)).catch(({ code }) => code);
    await db.backend("state = 'active' AND wait_event = 'ClientRead'");
    await put(other);
    expect(await lost).toBe('STORE_FAILED');
    expect([...(await other.record(KEY))]).toEqual([...KEY]);
  });

  it('counts its ten seconds from when it is held', async () => {
    const db = await database(servers.recent);
    const store = await open(db.url);
    await db.sql('BEGIN; SELECT FROM airlock_head FOR UPDATE');
    const written = store.update(async () => {
      await db.sql('SELECT pg_sleep(5.5)');
      return { records: [[KEY, KEY]] };
    });
    await db.sql('SELECT pg_sleep(5.5); COMMIT');
    await written;
    expect(await store.record(KEY)).toHaveLength(1);
  });

  it.each([
    ['write', 'SELECT FROM airlock_head FOR UPDATE', (store) => put(store)],
    ['start', "SELECT pg_advisory_xact_lock(hashtext('airlock schema'))", (_, url) => open(url)],
  ])('leaves no backend waiting after a %s that did not get it', async (_, hold, attempt) => {
    const db = await database(servers.debian);
    const store = await open(db.url);
    await db.sql(`BEGIN; ${hold}`);
    await expect(attempt(store, db.url)).rejects.toThrow('lock timeout');
    expect(await db.backends("wait_event_type = 'Lock'")).toEqual([]);
  });

  it('has an older server probe the writer that holds it', async () => {
    const db = await database(servers.debian);
    const names = ['keepalives_idle', 'keepalives_interval', 'keepalives_count', 'user_timeout'];
    const store = await open(db.overTcp());
    const seen = await settingsOfWriter(
      db,
      store,
      names.map((name) => `tcp_${name}`),
    );
    expect(seen).toEqual(['4', '2', '3', '10000']);
  });
});

describe('a commit', () => {
  it.each([
    ['off', 'on'],
    ['local', 'on'],
    ['remote_write', 'on'],
    ['remote_apply', 'remote_apply'],
  ])('turns synchronous_commit = %s into %s', async (given, used) => {
    const db = await database(servers.debian);
    await db.sql(`ALTER DATABASE ${db.name} SET synchronous_commit = ${given}`);
    expect(await settingsOfWriter(db, await open(db.url), ['synchronous_commit'])).toEqual([used]);
  });

  it('waits for the standby, and fails if that wait is cancelled', async () => {
    const db = await database(servers.alone);
    const store = await open(db.url);
    await db.sql("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
    await db.sql('SELECT pg_reload_conf()');
    // The server takes the setting up in its own time.
    let failure;
    const writing = (async () => {
      while (failure === undefined) failure = await put(store).catch((error) => error);
    })();
    const { pid } = await db.backend("wait_event = 'SyncRep'");
    await db.sql(`SELECT pg_cancel_backend(${pid})`);
    await vi.waitUntil(() => failure, { timeout: 60_000 });
    await writing;
    expect(failure).toMatchObject({
      code: 'STORE_FAILED',
      message: expect.stringContaining('may not be durable: canceling wait for synchronous'),
    });
  });
});

describe('TLS', () => {
  const ENCRYPTED = 'pid IN (SELECT pid FROM pg_stat_ssl WHERE ssl)';

  it('is used only if the URL asks, and verify-full checks the issuer', async () => {
    const db = await database(servers.debian);
    await open(db.overTcp());
    expect(await db.backends(ENCRYPTED)).toEqual([]);
    const url = `${db.overTcp(`localhost:${db.port}`)}?sslmode=verify-full`;
    await expect(open(url)).rejects.toThrow('self-signed certificate');
    await open(`${url}&sslrootcert=${certificate}`);
    expect(await db.backends(ENCRYPTED)).toHaveLength(1);
  });

  it('is not given up for a server that lacks it', async () => {
    const db = await database(servers.recent);
    await expect(open(`${db.overTcp()}?sslmode=verify-full`)).rejects.toThrow('not support SSL');
  });

  it('names a certificate file that is missing, and never the password', async () => {
    const url =
      'postgres://airlock:secret@localhost/log?sslmode=verify-full&sslrootcert=/no/ca.pem';
    const { message } = await open(url).catch((error) => error);
    expect(message).toMatch(/names a file that cannot be read: .*\/no\/ca\.pem/);
    expect(message).not.toContain('secret');
  });
});
