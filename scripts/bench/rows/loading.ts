// The enclave's peak memory as it loads a model of 500 MB, and what `model check` predicts of it.
import { join } from 'node:path';
import type { Memory } from '../../../cli/io/model-memory.js';
import { type Context, comparison, type Result } from '../compare.js';
import { writeLayers } from '../layers.js';
import { type Arrival, airlock, enclaveMemory } from '../serve/arrival.js';

const [LAYERS, WIDTH] = [30, 2048];
const CASES: readonly (Pick<Arrival, 'way' | 'workers'> & { inside: boolean })[] = [
  { inside: true, way: 'sealed', workers: 4 },
  { inside: true, way: 'delivered', workers: 1 },
  { inside: true, way: 'baked', workers: 1 },
  { inside: false, way: 'sealed', workers: 1 },
  { inside: false, way: 'delivered', workers: 4 },
  { inside: false, way: 'baked', workers: 4 },
];

export async function* run({ folder, scale }: Context): AsyncGenerator<Result> {
  const count = Math.ceil(LAYERS * scale);
  for (const [at, { inside, way, workers }] of CASES.slice(
    0,
    scale < 1 ? 1 : undefined,
  ).entries()) {
    const plain = join(folder, 'layers', String(inside));
    const size = writeLayers(plain, { count, width: WIDTH, inside }) / 2 ** 20;
    const [sealed, key] = [join(folder, `sealed${at}`), join(folder, `key${at}`)];
    if (way === 'sealed') await airlock('model', 'seal', plain, '--out', sealed, '--key-out', key);
    const given = way === 'sealed' ? { model: sealed, key } : { model: plain };
    const { peak } = await enclaveMemory(folder, { way, workers, ...given });
    const checked = await airlock('model', 'check', plain, `--workers=${workers}`, '--json');
    const { peakMib }: Memory = JSON.parse(checked).memory;

    const name = `Peak memory: ${way}, weights ${inside ? 'inside' : 'beside'} the graph, --workers ${workers}`;
    const unit = 'MiB';
    yield comparison({ name, baseline: 'its size', unit, target: { atMost: 2.5 } }, [peak], [size]);
    const row = { name: '… as `model check` predicts it', baseline: 'as measured', unit };
    const predicted = comparison({ ...row, target: { atMost: 1.2 } }, [peakMib[way]], [peak]);
    yield { ...predicted, met: Math.abs(predicted.ratio - 1) <= 0.2 };
  }
}
