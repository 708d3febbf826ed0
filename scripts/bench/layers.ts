// A model of any size: a chain of MatMul layers, whose weights the runtime repacks as it does a real model's.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WEIGHTS } from '../../enclave/model/files.js';
import { writeMessage } from '../../enclave/model/graph/protobuf.js';
import { walk } from '../../enclave/model/graph/walk.js';
import { FLOAT, GraphBuilder } from '../../packager/graph/builder.js';
import { bytesOf } from '../../protocol/oip/tensor.js';

export interface Layers {
  count: number;
  width: number;
  /** Whether the weights are in the ONNX file, or in one beside it. */
  inside: boolean;
}

/** Gives the bytes of the weights. */
export function writeLayers(folder: string, { count, width, inside }: Layers): number {
  const graph = new GraphBuilder();
  const pattern = Float32Array.from({ length: width * width + count }, (_, at) =>
    Math.fround(Math.sin(at) / width),
  );
  // No two are equal, or the runtime could keep one for all.
  const weights = Array.from({ length: count }, (_, at) =>
    pattern.subarray(at, at + width * width),
  );
  let rows = graph.input('x', FLOAT, ['batch', width]);
  const names = weights.map((values) => graph.data(values, FLOAT, [width, width]));
  for (const name of names) rows = graph.op('Tanh', [graph.op('MatMul', [rows, name])]);
  graph.output('y', rows, ['batch', width]);

  let next = 0;
  const filled = (): Uint8Array => {
    const [name = '', values = pattern] = [names[next], weights[next++]];
    return writeMessage([1, width], [1, width], [2, FLOAT], [8, name], [9, bytesOf(values)]);
  };
  const files = inside
    ? [[WEIGHTS, walk(graph.encode(), { tensor: filled })] as const]
    : graph.files();
  mkdirSync(folder, { recursive: true });
  for (const [name, bytes] of files) writeFileSync(join(folder, name), bytes);
  return 4 * count * width * width;
}
