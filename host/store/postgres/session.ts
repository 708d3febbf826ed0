import type { Pool, PoolClient, QueryResultRow } from 'pg';
import { storeFailure } from '../failure.js';

export type Query = <Row extends QueryResultRow>(
  text: string,
  values?: readonly unknown[],
) => Promise<Row[]>;

export type Send = (...statement: Parameters<Query>) => void;

function unreachable(cause: unknown): never {
  throw storeFailure('use the database', cause);
}

export function queryOn(client: Pool | PoolClient): Query {
  return async <Row extends QueryResultRow>(text: string, values: readonly unknown[] = []) => {
    const result = await client.query<Row>(text, [...values]).catch(unreachable);
    // Several statements give several results.
    return [result].flat().at(-1)?.rows ?? [];
  };
}

/**
 * `work` begins the transaction, so that it can choose its kind and save a round trip. On a pool
 * that pipelines, `sendWithCommit` saves another: COMMIT follows its statement unanswered.
 */
export async function inTransaction<T>(
  pool: Pool,
  work: (query: Query, sendWithCommit: Send) => Promise<T>,
): Promise<T> {
  const client = await pool.connect().catch(unreachable);
  try {
    const query = queryOn(client);
    const last: Parameters<Query>[] = [];
    const result = await work(query, (...statement) => void last.push(statement));
    // After a statement that fails, COMMIT rolls back.
    await Promise.all([
      ...last.map((statement) => query(...statement)),
      commit(client).catch(unreachable),
    ]);
    client.release();
    return result;
  } catch (error) {
    // Ending the connection rolls back, whatever state it is in.
    client.release(true);
    throw error;
  }
}

const NO_FAULT = '00000';

/** COMMIT can fall short in two ways that are not errors. */
async function commit(client: PoolClient): Promise<void> {
  const warnings: string[] = [];
  // By its code, since the server translates a notice's text and severity.
  const hear = ({ code, message }: { code?: string | undefined; message?: string | undefined }) => {
    if (code !== NO_FAULT) warnings.push(String(message));
  };
  client.on('notice', hear);
  const { command } = await client.query('COMMIT').finally(() => client.off('notice', hear));
  if (command !== 'COMMIT') throw new Error('the transaction was rolled back');
  // As when the wait for a synchronous standby is cancelled, and a failover would lose the batch.
  if (warnings.length > 0) throw new Error(`the commit may not be durable: ${warnings.join('; ')}`);
}
