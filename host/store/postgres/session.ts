import type { Pool, PoolClient, QueryResultRow } from 'pg';
import { storeFailure } from '../failure.js';

export type Query = <Row extends QueryResultRow>(
  text: string,
  values?: readonly unknown[],
) => Promise<Row[]>;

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

/** `work` begins the transaction, so that it can choose its kind and save a round trip. */
export async function inTransaction<T>(pool: Pool, work: (query: Query) => Promise<T>): Promise<T> {
  const client = await pool.connect().catch(unreachable);
  try {
    const query = queryOn(client);
    const result = await work(query);
    // COMMIT of a transaction that has failed reports no error; it rolls back.
    const { command } = await client.query('COMMIT').catch(unreachable);
    if (command !== 'COMMIT') unreachable(new Error('the transaction was rolled back'));
    client.release();
    return result;
  } catch (error) {
    // Ending the connection rolls back, whatever state it is in.
    client.release(true);
    throw error;
  }
}
