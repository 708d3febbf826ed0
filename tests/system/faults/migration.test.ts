// Every step of a migration, in a process that opens only the store and so starts quickly.
import { spawnSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openStore } from '../../../host/store/open.js';
import { ROOT } from '../../../scripts/daemon.js';
import { seededDice } from '../../../scripts/fault/dice.js';
import { Disk } from '../../../scripts/fault/disk.js';
import { buildRecorder } from '../../../scripts/fault/recorder.js';
import { useScratch } from '../../support/scratch.js';
import { storedData } from '../../support/stored.js';

const scratch = useScratch();
const CUTS_PER_STEP = 6;
const OPEN = `import(${JSON.stringify(join(ROOT, 'dist/host/store/open.js'))})
  .then(({ openStore }) => openStore({ data: process.env.RECORDER_FOLDER }))
  .then((store) => store.close())`;

async function contents(data, options) {
  const store = await openStore({ data }, options);
  try {
    const indices = Array.from({ length: Number(await store.size()) }, (_, at) => BigInt(at));
    const nodes = await store.nodes(indices);
    const records = (await store.records(new Uint8Array(), 1000)).flat();
    const bytes = [...nodes, ...(await store.entries(0n, 1000)), ...records];
    const places = await Promise.all(nodes.map(store.indexOf));
    return [...bytes.map((part) => Buffer.from(part).toString('hex')), ...places];
  } finally {
    await store.close();
  }
}

it.each(['dieAfterChange', 'dieInFlush'])(
  'keeps the whole log, whenever told to %s',
  async (order) => {
    const [data, killed] = ['data', 'killed'].map((name) => join(scratch.folder(), name));
    const recorder = buildRecorder(scratch.folder(), data);
    const copy = (from, to) => {
      rmSync(to, { recursive: true, force: true });
      cpSync(from, to, { recursive: true });
    };
    const released = storedData(scratch.folder());
    const expected = await contents(storedData(scratch.folder()), { readOnly: true });

    let step = 0;
    for (let died = true; died; ) {
      copy(released, data);
      const disks = Array.from(
        { length: CUTS_PER_STEP },
        (_, cut) => new Disk(data, seededDice(`${step}/${cut}`)),
      );
      recorder.order({ [order]: ++step });
      const { status } = spawnSync(process.execPath, ['-e', OPEN], { env: recorder.env });
      died = recorder.read('died') === 1;
      expect(status).toBe(died ? null : 0);
      const calls = [...recorder.collect()];
      copy(data, killed);
      expect(await contents(data), `a kill at step ${step}`).toEqual(expected);
      for (const disk of disks) {
        copy(killed, data);
        disk.follow(calls);
        disk.compare();
        disk.cut();
        expect(await contents(data), `a cut at step ${step}`).toEqual(expected);
      }
    }
    expect(step).toBeGreaterThan(5);
  },
);
