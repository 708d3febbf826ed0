import { it } from 'vitest';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';
import { expectWholeLog, stored, storedData } from '../../support/stored.js';

const postgres = usePostgres();
const scratch = useScratch();

it('opens the tables that an earlier release wrote', async () => {
  const url = await postgres.database();
  await postgres.client('psql', url, '-v', 'ON_ERROR_STOP=1', '-f', stored('postgres.sql'));
  await expectWholeLog(storedData(scratch.folder()), url);
});
