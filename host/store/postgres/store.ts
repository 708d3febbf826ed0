import pg from 'pg';
import { InputError } from '../../../protocol/errors.js';
import type { Batch, OpenOptions, Store } from '../store.js';
import { Client } from './client.js';
import { beginWith } from './lock.js';
import { ReadAhead } from './read-ahead.js';
import { postgresReader } from './reader.js';
import { prepareSchema } from './schema.js';
import { inTransaction, queryOn, type Send } from './session.js';

const POOL = { connectionTimeoutMillis: 5000, query_timeout: 30_000, keepAlive: true };

const BEGIN_SCHEMA = beginWith("SELECT pg_advisory_xact_lock(hashtext('airlock schema'))");

const WRITE = `
  WITH nodes AS (
    INSERT INTO airlock_nodes
    SELECT $1::bigint + place - 1, value FROM unnest($2::bytea[]) WITH ORDINALITY AS _(value, place)
  ), entries AS (
    INSERT INTO airlock_entries SELECT * FROM unnest($3::bigint[], $4::bytea[], $5::bytea[])
  ), changes AS (
    SELECT * FROM unnest($6::bytea[], $7::bytea[]) AS _(key, value)
  ), kept AS (
    INSERT INTO airlock_records SELECT * FROM changes WHERE value IS NOT NULL
    ON CONFLICT (key) DO UPDATE SET value = excluded.value
  ), removed AS (
    DELETE FROM airlock_records WHERE key IN (SELECT key FROM changes WHERE value IS NULL)
  )
  UPDATE airlock_head SET size = $1::bigint + cardinality($2::bytea[])`;

export async function openPostgresStore(url: string, options: OpenOptions = {}): Promise<Store> {
  const place = describeUrl(url);
  // Anyone may read the log, so a commit must not wait in the readers' line for a connection.
  const [readers, writers] = [openPool(url, { max: 8 }), openPool(url, { max: 2, pipeline: true })];
  const ahead = new ReadAhead();
  const close = async (): Promise<void> => void (await Promise.all([readers.end(), writers.end()]));
  await inTransaction(writers, async (query) => {
    await query(BEGIN_SCHEMA);
    await prepareSchema(query, place, options.readOnly ?? false);
  }).catch(async (error: unknown) => {
    await close();
    throw error;
  });

  return {
    ...postgresReader(queryOn(readers)),
    update: (decide) =>
      inTransaction(writers, async (query, sendWithCommit) => {
        const reader = await ahead.begin(query);
        write(sendWithCommit, await reader.size(), await decide(reader));
      }),
    snapshot: (read) =>
      inTransaction(readers, async (query) => {
        await query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT FROM airlock_head');
        return read(postgresReader(query));
      }),
    close,
  };
}

function openPool(url: string, options: pg.PoolConfig): pg.Pool {
  const pool = new pg.Pool({
    ...POOL,
    Client,
    ...options,
    connectionString: url,
    application_name: 'airlock',
  });
  // A connection that breaks fails its next query. Unheard, its event would end the process.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}

function write(send: Send, size: bigint, batch: Batch): void {
  const { nodes = [], entries = [], records = [] } = batch;
  if (nodes.length + records.length === 0) return;
  send(WRITE, [
    String(size),
    nodes,
    entries.map(({ index }) => String(index)),
    entries.map(({ hash }) => hash),
    entries.map(({ bytes }) => bytes),
    records.map(([key]) => key),
    records.map(([, value]) => value ?? null),
  ]);
}

/** For messages: the URL itself can hold a password. */
function describeUrl(url: string): string {
  try {
    const { host, port, database } = new pg.Client({ connectionString: url });
    return `the database "${database}" on ${host}:${port}`;
  } catch (cause) {
    // pg reads the files of sslrootcert, sslcert and sslkey as it parses.
    const { syscall, message } = cause as NodeJS.ErrnoException;
    const fault = syscall ? `names a file that cannot be read: ${message}` : 'is malformed';
    throw new InputError('CONFIG_INVALID', `the PostgreSQL URL ${fault}`);
  }
}
