import { spawnSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { openEnvironment, openTables } from '../../../host/store/lmdb/environment.js';
import { uint64be, utf8 } from '../../../protocol/bytes.js';
import { ROOT } from '../../support/data.js';
import { contentsOf, inLog, using } from '../../support/journal.js';
import { useScratch } from '../../support/scratch.js';
import { stored, storedData } from '../../support/stored.js';

const scratch = useScratch();
const OLD = stored('data/log/data.mdb');
const oldFolder = () => storedData(scratch.folder());
const isUntouched = (data) => readFileSync(inLog(data, 'data.mdb')).equals(readFileSync(OLD));

async function migrated() {
  const data = oldFolder();
  await using(data, () => {});
  return data;
}

let whole;
beforeAll(async () => {
  const data = oldFolder();
  whole = await using(data, contentsOf, { readOnly: true });
  expect([whole.entries.length, isUntouched(data)]).toEqual([18, true]);
});

it('moves all of a folder of format 1 on its first start, and says so once', async () => {
  const [data, heard] = [oldFolder(), []];
  const events = (...event) => heard.push(event);
  expect(await using(data, contentsOf, { events })).toEqual(whole);
  expect(await using(data, contentsOf, { events })).toEqual(whole);
  expect(heard).toEqual([['log_migrating', { entries: 18 }]]);
  expect(readdirSync(join(data, 'log'))).not.toContain('journal.new');
});

const beforeSecondRename = (data) => {
  renameSync(inLog(data, 'journal'), inLog(data, 'journal.new'));
  rmSync(inLog(data, 'index'), { recursive: true });
};
const beforeFirstRename = (data) => {
  beforeSecondRename(data);
  copyFileSync(OLD, inLog(data, 'data.mdb'));
};
const tornDraft = (data) => {
  mkdirSync(inLog(data, 'draft'), { recursive: true });
  writeFileSync(inLog(data, 'draft/data.mdb'), 'torn');
};

it.each([
  ['in the copy', [beforeFirstRename, (data) => truncateSync(inLog(data, 'journal.new'), 9000)]],
  ['before the old log is replaced', [beforeFirstRename, tornDraft]],
  ['before the journal has its name', [beforeSecondRename]],
  [
    'before there is an index',
    [(data) => rmSync(inLog(data, 'index'), { recursive: true }), tornDraft],
  ],
])('goes on after a start that was killed %s', async (_, steps) => {
  const data = await migrated();
  for (const step of steps) step(data);
  expect(await using(data, contentsOf)).toEqual(whole);
});

it('overwrites neither of two logs in one folder, and takes the one that is left', async () => {
  const data = await migrated();
  copyFileSync(OLD, inLog(data, 'data.mdb'));
  await expect(using(data, contentsOf)).rejects.toThrow('holds two logs');
  expect(isUntouched(data)).toBe(true);
  rmSync(inLog(data, 'journal'));
  expect(await using(data, contentsOf)).toEqual(whole);
});

it('does not begin an empty journal over a copy whose original is gone', async () => {
  const data = await migrated();
  beforeSecondRename(data);
  rmSync(inLog(data, 'data.mdb'));
  await expect(using(data, contentsOf)).rejects.toThrow('put it back');
  expect(readFileSync(inLog(data, 'journal.new')).length).toBeGreaterThan(9000);
});

it('keeps an old log that it could not copy whole', async () => {
  const data = oldFolder();
  const root = openEnvironment(join(data, 'log'), false);
  await openTables(root, ['entries']).entries.put(uint64be(9999n), utf8('past the last node'));
  await root.close();
  await expect(using(data, contentsOf)).rejects.toThrow('does not hold all of the old log');
  expect((await using(data, contentsOf, { readOnly: true })).nodes).toEqual(whole.nodes);
});

it('leaves the folder as it was when the disk has no room for the copy', () => {
  const data = oldFolder();
  const script = `
    import { openStore } from '${ROOT}/dist/host/store/open.js';
    await openStore({ data: '${data}' }).catch(({ message }) => console.log(message));`;
  const limited = ['-c', 'ulimit -f 24 && exec "$0" --input-type=module', process.execPath];
  expect(spawnSync('sh', limited, { input: script, encoding: 'utf8' }).stdout).toContain('EFBIG');
  expect([isUntouched(data), existsSync(inLog(data, 'journal.new'))]).toEqual([true, false]);
});
