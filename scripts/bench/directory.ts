// How a search's proof and time grow from a directory of 10,000 labels to one of 100,000.
// Each label has a log entry of its own, as it does when it is published through a relay.
import { mkdtemp, rm } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { openDataFolder } from '../../host/data/folder.js';
import { keyValueStore } from '../../host/directory/key-value.js';
import { utf8 } from '../../protocol/bytes.js';
import * as kt from '../../protocol/kt/index.js';
import { appendEntry } from '../../protocol/kt/prover/append.js';

// The third has tree heads with no change between its labels, as an idle relay's log does. It shows
// how much of the growth comes from the length of the log, and it is not judged.
const SHAPES = [
  { labels: 10_000, entries: 10_000 },
  { labels: 100_000, entries: 100_000 },
  { labels: 10_000, entries: 100_000 },
];
type Shape = (typeof SHAPES)[number];
const SAMPLES = 500;
const WARM_UP = 50;
const MAX_GROWTH = 1.5;
const ENTRIES_PER_COMMIT = 10_000;
// A proof depends on the bits of the tree's size, so there are rows for nearby sizes too.
const CASES = [
  { name: 'greatest version', version: undefined, nearby: false },
  { name: 'fixed version', version: 0, nearby: false },
  { name: 'greatest version, nearby sizes', version: undefined, nearby: true },
  { name: 'fixed version, nearby sizes', version: 0, nearby: true },
];
const FIGURES = ['proof bytes', 'prove ms', 'verify ms'];

const labelOf = (index: number): Uint8Array => utf8(`label ${index}`);

async function build(folder: string, shape: Shape) {
  const { store, directory } = await openDataFolder(folder);
  if (!('vrfKey' in directory)) throw new Error('expected the default settings');
  let now = Date.UTC(2026, 0);
  const log = kt.openLog({ ...directory, store: keyValueStore(store), clock: () => now });
  const spacing = shape.entries / shape.labels;
  for (let start = 0; start < shape.entries; start += ENTRIES_PER_COMMIT) {
    await log.store.transact(async (transaction) => {
      for (let index = start; index < start + ENTRIES_PER_COMMIT; index++) {
        now += 1000;
        const change = { label: labelOf(index / spacing), value: new Uint8Array(32) };
        await appendEntry(log, transaction, index % spacing === 0 ? [change] : []);
      }
    });
  }
  const sums = new Map(CASES.map((each) => [each, [0, 0, 0]]));
  return { shape, log, sums, close: store.close };
}

/** Processor time, which other work on the machine disturbs less than it does the clock. */
function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** One search by a new client, with no VRF proof cached at either end. */
async function measure(log: kt.Log, shape: Shape, sample: number, kind: (typeof CASES)[number]) {
  const { version, nearby } = kind;
  const { labels, entries } = shape;
  const atSize = entries - (nearby ? (sample * 7919) % (entries / 10) : 0);
  // Each case has labels of its own.
  const stride = CASES.length;
  const index =
    stride * ((sample * 104_729) % Math.floor((nearby ? 0.9 * labels : labels) / stride)) +
    CASES.indexOf(kind);
  const request = { last: undefined, label: labelOf(index), version };
  const codec = kt.SearchResponse(log.config);
  const started = cpuMs();
  const bytes = kt.encode(codec, await kt.logService(log).search(request, atSize));
  const proved = cpuMs();
  const response = kt.decode(codec, bytes, 'the response');
  kt.verifySearch(log.config, kt.NEW_USER, request, response, { freshAt: 0, notAfter: Infinity });
  return [bytes.length, proved - started, cpuMs() - proved];
}

const folder = await mkdtemp(join(tmpdir(), 'airlock-bench-'));
try {
  const directories = [];
  for (const [at, shape] of SHAPES.entries())
    directories.push(await build(join(folder, `${at}`), shape));
  // They take turns, so that all meet the same disturbances.
  for (let sample = 0; sample < WARM_UP + SAMPLES; sample++) {
    for (const { log, shape, sums } of directories) {
      for (const [kind, before] of sums) {
        const figures = await measure(log, shape, sample, kind);
        const after = figures.map((each, at) => each + (before[at] ?? 0));
        if (sample >= WARM_UP) sums.set(kind, after);
      }
    }
  }
  console.log(`${cpus()[0]?.model}, Node ${process.version}, means of ${SAMPLES} searches`);
  console.log(
    '| Search | Figure | 10,000 labels | 100,000 labels | Growth | 10,000 labels in 100,000 entries |\n|---|---|---|---|---|---|',
  );
  for (const kind of CASES) {
    for (const [at, figure] of FIGURES.entries()) {
      const [small = 0, large = 0, idle = 0] = directories.map(
        ({ sums }) => (sums.get(kind)?.[at] ?? 0) / SAMPLES,
      );
      const show = (value: number): string => value.toFixed(at === 0 ? 0 : 1);
      const cells = [
        kind.name,
        figure,
        show(small),
        show(large),
        (large / small).toFixed(3),
        show(idle),
      ];
      console.log(`| ${cells.join(' | ')} |`);
      if (!kind.nearby && !(large / small < MAX_GROWTH)) process.exitCode = 1;
    }
  }
  for (const { close } of directories) await close();
} finally {
  await rm(folder, { recursive: true, force: true });
}
