import { describe } from 'vitest';
import { backupContract } from '../../support/backup-contract.js';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';

const postgres = usePostgres();
const { folder } = useScratch();
const shared = async () => ({ data: folder(), store: await postgres.database() });
const embedded = () => ({ data: folder() });

describe('from PostgreSQL to lmdb', () => {
  backupContract({ newSource: shared, newTarget: embedded, folder });
});
describe('from PostgreSQL to PostgreSQL', () => {
  backupContract({ newSource: shared, newTarget: shared, folder });
});
