import pg from 'pg';
import { InputError } from '../../../protocol/errors.js';
import { missing } from '../failure.js';
import type { Batch, OpenOptions, Store } from '../store.js';
import { Client } from './client.js';
import { beginWith } from './lock.js';
import { postgresReader } from './reader.js';
import { prepareSchema } from './schema.js';
import { inTransaction, type Query, queryOn } from './session.js';

const POOL = { connectionTimeoutMillis: 5000, query_timeout: 30_000, keepAlive: true };

const BEGIN_SCHEMA = beginWith("SELECT pg_advisory_xact_lock(hashtext('airlock schema'))");
const BEGIN_UPDATE = `${beginWith('SELECT FROM airlock_head FOR UPDATE')};
  SELECT size FROM airlock_head`;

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
  const [readers, writers] = [openPool(url, 8), openPool(url, 2)];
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
      inTransaction(writers, async (query) => {
        const [head] = await query<{ size: string }>(BEGIN_UPDATE);
        if (head === undefined) throw missing('the head');
        const size = BigInt(head.size);
        await write(
          query,
          size,
          await decide({ ...postgresReader(query), size: async () => size }),
        );
      }),
    snapshot: (read) =>
      inTransaction(readers, async (query) => {
        await query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT FROM airlock_head');
        return read(postgresReader(query));
      }),
    close,
  };
}

function openPool(url: string, max: number): pg.Pool {
  const pool = new pg.Pool({
    ...POOL,
    Client,
    max,
    connectionString: url,
    application_name: 'airlock',
  });
  // A connection that breaks fails its next query. Unheard, its event would end the process.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}

async function write(query: Query, size: bigint, batch: Batch): Promise<void> {
  const { nodes = [], entries = [], records = [] } = batch;
  if (nodes.length + records.length === 0) return;
  await query(WRITE, [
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
