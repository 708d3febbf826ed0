// npm run bench -- [--json] [--scale FRACTION] [PART...]
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { killAll, ROOT } from '../daemon.js';
import type { Benchmark, Result } from './compare.js';
import { HEADER, tableRow } from './table.js';

const PARTS: Record<string, () => Promise<{ run: Benchmark }>> = {
  receipts: () => import('./rows/receipts.js'),
  magika: () => import('./rows/magika.js'),
  spam: () => import('./rows/spam.js'),
  embeddings: () => import('./rows/embeddings.js'),
  decoding: () => import('./rows/decoding.js'),
  bounds: () => import('./rows/bounds.js'),
  append: () => import('./rows/append.js'),
  tdx: () => import('./rows/tdx.js'),
  loading: () => import('./rows/loading.js'),
  memory: () => import('./rows/memory.js'),
  overload: () => import('./rows/overload.js'),
  witnesses: () => import('./rows/witnesses.js'),
  scale: () => import('./rows/scale.js'),
  log: () => import('./rows/log.js'),
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { json: { type: 'boolean' }, scale: { type: 'string', default: '1' } },
});
const scale = Number(values.scale);
// A short run leaves out `decoding`, which takes a minute to set up.
const usual = Object.keys(PARTS).filter((name) => scale === 1 || name !== 'decoding');
const names = positionals.length > 0 ? positionals : usual;
if (!(scale > 0 && scale <= 1) || !names.every((name) => Object.hasOwn(PARTS, name)))
  throw new Error(
    `--scale is above 0 and at most 1; the parts are ${Object.keys(PARTS).join(', ')}`,
  );

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(130));

const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`;
const results: (Result & { part: string })[] = [];
if (!values.json) console.log(`${machine}\n\n${HEADER}`);
// Not the system's temporary folder, which is often in memory, where a flush costs nothing.
mkdirSync(join(ROOT, '.cache'), { recursive: true });
for (const name of names) {
  const folder = mkdtempSync(join(ROOT, '.cache', 'bench-'));
  try {
    for await (const result of (await PARTS[name]?.())?.run({ folder, scale }) ?? []) {
      results.push({ part: name, ...result });
      if (!values.json) console.log(tableRow(result));
    }
  } finally {
    killAll();
    rmSync(folder, { recursive: true, force: true });
  }
}
if (values.json) console.log(JSON.stringify({ machine, scale, results }, null, 2));
