// The two models that the guest's relay hands to the image.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readModel } from '../../../enclave/model/files.js';
import { FLOAT, GraphBuilder, INT64 } from '../../../packager/graph/builder.js';
import { toHex } from '../../../protocol/bytes.js';
import { airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';

/** The sealed model is a table of 92 MB, from which it only picks rows. */
const ROWS = 11_500_000;
export const PICKED = [1, ROWS / 2, ROWS - 1];

/** Row N holds N and its negative. */
function writeTable(folder) {
  const values = new Float32Array(2 * ROWS).map((_, at) => (at % 2 ? -(at - 1) / 2 : at / 2));
  const graph = new GraphBuilder();
  const inputs = [graph.data(values, FLOAT, [ROWS, 2]), graph.input('rows', INT64, ['count'])];
  graph.output('values', graph.op('Gather', inputs), ['count', 2]);
  mkdirSync(folder);
  for (const [name, bytes] of graph.files()) writeFileSync(join(folder, name), bytes);
  return folder;
}

/** Gives the `folder` for the guest, and each model's hash. */
export async function writeModels(parent) {
  const folder = join(parent, 'models');
  const plain = join(folder, 'spam-classifier');
  cpSync(join(ROOT, 'models/spam-classifier'), plain, { recursive: true });
  const places = [`--out=${join(folder, 'sealed')}`, `--key-out=${join(folder, 'model.key')}`];
  const sealed = await airlockJson(['model', 'seal', writeTable(join(parent, 'table')), ...places]);
  if (!sealed.ok) throw new Error(sealed.message);
  const inputs = [{ name: 'rows', datatype: 'INT64', shape: [PICKED.length], data: PICKED }];
  writeFileSync(join(folder, 'request.json'), JSON.stringify({ inputs }));
  return { folder, plain: toHex((await readModel(plain)).hash), sealed: sealed.hash };
}
