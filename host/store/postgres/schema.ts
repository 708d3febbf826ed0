import { InputError } from '../../../protocol/errors.js';
import { checkFormatVersion, DATABASE_FORMAT_VERSION } from '../store.js';
import type { Query } from './session.js';

// airlock_head has one row. A writer locks it, which is what makes relays take turns.
const TABLES = `
  CREATE TABLE airlock_head (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    format_version integer NOT NULL,
    size bigint NOT NULL);
  CREATE TABLE airlock_nodes (index bigint PRIMARY KEY, value bytea NOT NULL);
  CREATE TABLE airlock_entries (
    index bigint PRIMARY KEY,
    hash bytea NOT NULL UNIQUE,
    bytes bytea NOT NULL);
  CREATE TABLE airlock_records (
    key bytea PRIMARY KEY CHECK (length(key) BETWEEN 1 AND 1024),
    value bytea NOT NULL);
  INSERT INTO airlock_head (format_version, size) VALUES (${DATABASE_FORMAT_VERSION}, 0)`;

/** Makes the tables unless they are there. The caller holds a lock, since relays may start together. */
export async function prepareSchema(query: Query, place: string, readOnly: boolean): Promise<void> {
  const [server] = await query<{ ready: boolean; fsync: string }>(
    "SELECT to_regclass('airlock_head') IS NOT NULL AS ready, current_setting('fsync') AS fsync",
  );
  if (!readOnly && server?.fsync !== 'on')
    throw new InputError('CONFIG_INVALID', `${place} has fsync off, so it could lose receipts`);
  if (!server?.ready) {
    if (readOnly) throw new InputError('CONFIG_INVALID', `${place} holds no log`);
    await query(TABLES);
  }
  const [head] = await query<{ format_version: number }>('SELECT format_version FROM airlock_head');
  checkFormatVersion(head?.format_version ?? 0, DATABASE_FORMAT_VERSION, place);
}
