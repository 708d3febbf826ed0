import { mkdirSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readModel } from '../../../enclave/model/files.js';
import { loadModel } from '../../../enclave/model/load.js';
import { openSession } from '../../../enclave/model/runtime/session.js';
import { encodeModel, node, value } from '../../../scripts/onnx.js';
import { bodyOf, floatBytes, writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const [TENSOR, GRAPH] = [4, 5];

const external = (name, entries) => ({
  name,
  dims: [2],
  dataType: 1,
  dataLocation: 1,
  externalData: entries.map(([key, value]) => ({ key, value })),
});

/** Each place where a graph can hold the tensor "w". */
const PLACES = {
  'an initializer': (entries) => ({ initializer: [external('w', entries)] }),
  'a constant': (entries) => ({
    node: [
      {
        opType: 'Constant',
        output: ['w'],
        attribute: [{ name: 'value', type: TENSOR, t: external('w', entries) }],
      },
    ],
  }),
  'a subgraph': (entries) => {
    const g = {
      name: 'branch',
      initializer: [external('v', entries)],
      node: [node('Identity', ['v'], 'o')],
      output: [value('o', 'FLOAT', [2])],
    };
    const attribute = ['then_branch', 'else_branch'].map((name) => ({ name, type: GRAPH, g }));
    return {
      initializer: [{ name: 'yes', dims: [], dataType: 9, int32Data: [1] }],
      node: [{ opType: 'If', input: ['yes'], output: ['w'], attribute }],
    };
  },
  'a sparse tensor': (entries) => ({
    sparseInitializer: [
      {
        values: external('w', entries),
        indices: { dims: [2], dataType: 7, int64Data: [0, 1] },
        dims: [2],
      },
    ],
  }),
};

function graphWith(place, location, more = []) {
  const parts = place([['location', location], ...more]);
  return encodeModel({
    ...parts,
    name: 'add',
    input: [value('x', 'FLOAT', [2])],
    output: [value('y', 'FLOAT', [2])],
    node: [...(parts.node ?? []), node('Add', ['x', 'w'], 'y')],
  });
}

async function weightsOf({ contents }) {
  const body = bodyOf({ inputs: [{ name: 'x', datatype: 'FP32', shape: [2], data: [0, 0] }] });
  const model = await loadModel(contents);
  const { response } = await model.run({ body, path: '/v2/models/m/infer' }).finally(model.close);
  return JSON.parse(Buffer.from(response)).outputs[0].data;
}

describe.each(Object.entries(PLACES))('external data in %s', (_, place) => {
  it('is hashed, and runs as it was read, whatever the disk holds later', async () => {
    const graph = graphWith(place, './data/w.bin', [
      ['offset', '4'],
      ['length', '8'],
    ]);
    const folder = writeFiles(scratch.folder(), {
      'add.onnx': graph,
      'data/w.bin': floatBytes(0, 1, 2, 3),
    });
    const before = await readModel(join(folder, 'add.onnx'));
    writeFiles(folder, { 'data/w.bin': floatBytes(0, 8, 9, 3) });
    const after = await readModel(join(folder, 'add.onnx'));
    expect([await weightsOf(before), await weightsOf(after)]).toEqual([
      [1, 2],
      [8, 9],
    ]);
    expect(after.hash).not.toEqual(before.hash);
    expect([before.id, before.scheme]).toEqual(['add', 'sha256-manifest']);
  });

  it('cannot be read by the runtime itself, were it overlooked', () => {
    const path = scratch.file('w.bin', floatBytes(1, 2));
    // The licence stands for any file in the working directory.
    for (const location of ['LICENSE', path, relative('.', path), `../..${path}`]) {
      const graph = graphWith(place, location, [['length', '8']]);
      const open = () =>
        openSession({ graph, externalData: new Map() }, { threads: 1, runBytes: 1 << 24 });
      expect(open, location).toThrow();
    }
  });

  it('must lie inside its file', async () => {
    const graph = graphWith(place, 'w.bin', [
      ['offset', '4'],
      ['length', '8'],
    ]);
    const folder = writeFiles(scratch.folder(), { 'model.onnx': graph, 'w.bin': floatBytes(1, 2) });
    await expect(weightsOf(await readModel(folder))).rejects.toThrow('w.bin has 8 bytes');
  });
});

it('would be read from the working directory without the guard', async () => {
  const { InferenceSession } = await import('onnxruntime-node');
  const graph = graphWith(PLACES['a subgraph'], 'LICENSE', [['length', '8']]);
  const session = await InferenceSession.create(graph, { logSeverityLevel: 4 });
  expect(session.outputNames).toEqual(['y']);
});

describe('where external data may be', () => {
  function layout(location, more) {
    const outer = writeFiles(scratch.folder(), {
      'secret.bin': floatBytes(6, 6),
      'model-too/w.bin': floatBytes(6, 6),
      'model/w.bin': floatBytes(1, 2),
      'model/model.onnx': graphWith(PLACES['an initializer'], location, more),
    });
    symlinkSync('../secret.bin', join(outer, 'model/link.bin'));
    symlinkSync('../model-too', join(outer, 'model/linked'));
    symlinkSync('w.bin', join(outer, 'model/inner.bin'));
    return join(outer, 'model');
  }

  it.each([
    ['../secret.bin', 'not a plain path'],
    ['a/../../secret.bin', 'not a plain path'],
    ['..\\secret.bin', 'not a plain path'],
    [process.execPath, 'not a plain path'],
    ['C:/secret.bin', 'not a plain path'],
    ['*/_ORT_MEM_ADDR_/*', 'not a plain path'],
    ['w.bin\n0000  other', 'not a plain path'],
    ['', 'not a plain path'],
    ['link.bin', "outside the model's folder"],
    ['linked/w.bin', "outside the model's folder"],
    ['.', 'not a regular file'],
    ['gone.bin', 'gone.bin is missing'],
  ])('refuses %j', async (location, cause) => {
    const folder = layout(location);
    await expect(readModel(folder)).rejects.toThrow(cause);
    await expect(readModel(join(folder, 'model.onnx'))).rejects.toThrow(cause);
  });

  it('refuses a tensor with two locations', async () => {
    await expect(readModel(layout('w.bin', [['location', 'link.bin']]))).rejects.toThrow('twice');
  });

  it('follows a link that stays inside', async () => {
    expect(await weightsOf(await readModel(layout('inner.bin')))).toEqual([1, 2]);
  });

  it('looks beside onnx/model.onnx', async () => {
    const folder = writeFiles(scratch.folder(), {
      'onnx/model.onnx': graphWith(PLACES['an initializer'], 'model.onnx_data'),
      'onnx/model.onnx_data': floatBytes(1, 2),
      'model.onnx_data': floatBytes(6, 6),
    });
    expect(await weightsOf(await readModel(folder))).toEqual([1, 2]);
  });
});

describe("a snapshot in the hub's cache", () => {
  function snapshot(target) {
    const cache = writeFiles(scratch.folder(), {
      'models--org--adder/blobs/graph': graphWith(PLACES['an initializer'], 'w.bin'),
      'models--org--adder/blobs/weights': floatBytes(1, 2),
      'models--org--other/blobs/secret': floatBytes(6, 6),
      'blobs/ab/ours': floatBytes(1, 2),
      'blobs/ab/theirs': floatBytes(6, 6),
    });
    const folder = join(cache, 'models--org--adder/snapshots', 'a'.repeat(40));
    mkdirSync(folder, { recursive: true });
    symlinkSync('../../blobs/ab/ours', join(folder, '../../blobs/shared'));
    symlinkSync('../../blobs/graph', join(folder, 'model.onnx'));
    symlinkSync(target, join(folder, 'w.bin'));
    return folder;
  }

  it.each(['weights', 'shared'])(
    "loads from its own blob %s, under the repository's name",
    async (blob) => {
      const files = await readModel(snapshot(`../../blobs/${blob}`));
      expect([files.id, await weightsOf(files)]).toEqual(['adder', [1, 2]]);
    },
  );

  it.each(['models--org--other/blobs/secret', 'blobs/ab/theirs'])('does not load from %s', (path) =>
    expect(readModel(snapshot(`../../../${path}`))).rejects.toThrow("outside the model's folder"),
  );
});
