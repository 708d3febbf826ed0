// The simulated disk itself, under small programs whose worst outcomes are known.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { seededDice } from '../../../scripts/fault/dice.js';
import { Disk } from '../../../scripts/fault/disk.js';
import { buildRecorder, ROOM } from '../../../scripts/fault/recorder.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const PRELUDE = `const at = (name) => process.env.RECORDER_FOLDER + '/' + name;
  const open = (name, flags = 'r+') => fs.openSync(at(name), flags);`;

let recorder, data;
beforeAll(() => {
  data = join(scratch.folder(), 'data');
  recorder = buildRecorder(scratch.folder(), data);
});

/** Each begins with one file, `a`, that holds "old". */
function reset(seed) {
  rmSync(data, { recursive: true, force: true });
  mkdirSync(data);
  writeFileSync(join(data, 'a'), 'old');
  return new Disk(data, seededDice(seed));
}

function run(program, orders = {}) {
  recorder.order(orders);
  const ended = spawnSync(process.execPath, ['-e', PRELUDE + program], { env: recorder.env });
  return { ...ended, calls: [...recorder.collect()] };
}

const listing = () =>
  readdirSync(data)
    .sort()
    .map((name) => `${name}=${readFileSync(join(data, name), 'latin1')}`)
    .join(' ');

/** All that a cut leaves, over many seeds, after these processes have run in turn. */
function outcomes(...processes) {
  reset('');
  const traces = processes.map((words) => run(...[words].flat()).calls);
  const left = readdirSync(data).map((name) => [name, readFileSync(join(data, name))]);
  const seen = new Set();
  for (let seed = 0; seed < 400; seed++) {
    const disk = reset(String(seed));
    rmSync(join(data, 'a'));
    for (const [name, bytes] of left) writeFileSync(join(data, name), bytes);
    for (const calls of traces) disk.follow(calls);
    disk.compare();
    disk.cut();
    disk.compare();
    seen.add(listing());
  }
  return [...seen].sort();
}

const WRITE = `const a = open('a'); fs.writeSync(a, 'NEW', 0);`;
const FLUSH = `fs.fdatasyncSync(open('a'));`;
const AT_RISK = ['a=NEW', 'a=NEd', 'a=Nld', 'a=old'];

it.each([
  ['no flush', [WRITE], AT_RISK],
  ['a flush', [WRITE + FLUSH], ['a=NEW']],
  ['a flush on another thread', [`${WRITE} fs.fsync(a, () => {})`], ['a=NEW']],
  ['a flush before it', [FLUSH + WRITE], AT_RISK],
  ['a flush of its folder', [`${WRITE} fs.fsyncSync(open('', 'r'))`], AT_RISK],
  ['a flush that never ends', [[WRITE + FLUSH, { dieInFlush: 1 }]], AT_RISK],
  ['a process that only reads', [WRITE, `fs.readFileSync(at('a'))`], AT_RISK],
  ['a flush by the next process', [WRITE, FLUSH], ['a=NEW']],
  ['a failed flush and a good one', [[WRITE + FLUSH, { failFlush: 1 }], FLUSH], AT_RISK],
  ['a full disk', [[WRITE, { room: ROOM.noWrites }]], ['a=old']],
])('knows what is left of a write with %s', (_, processes, expected) => {
  expect(outcomes(...processes)).toEqual(expected);
});

it('lets a write through O_DSYNC cover only itself', () => {
  const program = `fs.writeSync(open('a'), 'X', 0);
    fs.writeSync(open('a', fs.constants.O_RDWR | fs.constants.O_DSYNC), 'Y', 2);`;
  expect(outcomes(program)).toEqual(['a=XlY', 'a=olY']);
});

it('reorders writes and changes of size', () => {
  const program = `const a = open('a'); fs.ftruncateSync(a, 1); fs.writeSync(a, 'X', 2);`;
  expect(outcomes(program)).toEqual(['a=o', 'a=o\0\0', 'a=o\0X', 'a=olX', 'a=old']);
});

it('tears a write at its sectors, in any order', () => {
  const program = `fs.writevSync(open('a'), [...'xyz'].map((c) => Buffer.alloc(512, c)), 0);`;
  const sectors = outcomes(program).map((text) => text.replace(/(.)\1{511}/gs, '[$1]'));
  expect(sectors).toEqual(expect.arrayContaining(['a=[x]', 'a=[x][y]', 'a=[x][\0][z]']));
});

it('puts names at risk until their folder is flushed', () => {
  const replace = `const b = open('b', 'w'); fs.writeSync(b, 'NEW'); fs.fsyncSync(b);
    fs.renameSync(at('b'), at('a'));`;
  expect(outcomes(replace)).toEqual(['a=NEW', 'a=old', 'a=old b=NEW']);
  expect(outcomes(`${replace} fs.fsyncSync(open('', 'r'));`)).toEqual(['a=NEW']);
  expect(outcomes(`fs.unlinkSync(at('a'))`)).toEqual(['', 'a=old']);
});

it('notices a change that the recorder did not see', () => {
  const disk = reset('');
  writeFileSync(join(data, 'a'), 'odd');
  expect(() => disk.compare()).toThrow('missed a change');
});
