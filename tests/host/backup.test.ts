import { expect } from 'vitest';
import { backupContract } from '../support/backup-contract.js';
import { airlock } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';

const { folder } = useScratch();
const newPlace = () => ({ data: folder() });

backupContract({
  newSource: newPlace,
  newTarget: newPlace,
  folder,
  // As in use: another process, beside the one that holds the folder.
  async backUpRunning({ data }, out) {
    const { status, stdout } = await airlock(['log', 'backup', '--data', data, '--out', out]);
    expect([status, stdout]).toEqual([0, expect.stringContaining('600 entries')]);
  },
});
