import { afterAll, beforeAll } from 'vitest';
import { startPostgres } from '../../scripts/fault/postgres.js';

/** Call it at the top of a file in tests/system. Gives `database()` and `restart()`. */
export function usePostgres(...settings) {
  const server = {};
  beforeAll(async () => void Object.assign(server, await startPostgres(...settings)));
  afterAll(() => server.stop?.());
  return server;
}
