// How a decoder's graph holds its weights: as the author's own bytes, or quantised.
import type { StoredTensor } from '../../../enclave/model/safetensors.js';
import type { Checkpoint } from '../../checkpoint.js';
import { FLOAT, type GraphBuilder, RUNTIME_DOMAIN, UINT8 } from '../builder.js';
import { type Bits, BLOCK, quantise } from './quantise.js';

/** MatMulNBits then rounds its input to 8 bits too, block by block, and multiplies integers. */
const INTEGER_ACCURACY = 4;

/** Its height is the number of its outputs, as PyTorch stores it. */
export type Shape = readonly [height: number, width: number];

export interface Matrix {
  /** `states` times its transpose. */
  apply(states: string): string;
  /** Its rows with these numbers, which have the shape [1, n]. Only of a delicate one. */
  lookUp(ids: string): string;
}

export interface Weights {
  vector(tensor: StoredTensor, length: number): string;
  /** A `delicate` one is never rounded to fewer than 8 bits. */
  matrix(tensor: StoredTensor, shape: Shape, delicate?: boolean): Matrix;
}

export function authorsWeights(graph: GraphBuilder): Weights {
  return {
    vector: (tensor, length) => graph.weight(tensor, [length]),
    matrix(tensor, shape) {
      const { name, widen } = graph.stored(tensor, shape);
      return {
        apply: (states) =>
          graph.op(`${RUNTIME_DOMAIN}:FusedMatMul`, [states, widen(name)], { transB: 1 }),
        // Only the rows that are used become 32-bit floats.
        lookUp: (ids) => widen(graph.op('Gather', [name, ids])),
      };
    },
  };
}

/** The graph then reads nothing from the author's files. */
export function quantisedWeights(
  graph: GraphBuilder,
  checkpoint: Checkpoint,
  least: Bits,
): Weights {
  return {
    vector(tensor, length) {
      const [values] = checkpoint.rows(tensor, [length]);
      return graph.data(values as Float32Array, FLOAT, [length]);
    },
    matrix(tensor, shape, delicate) {
      const bits = delicate ? 8 : least;
      const [height, width] = shape;
      const { blocks, ...rounded } = quantise(checkpoint.rows(tensor, shape), shape, bits);
      const levels = graph.data(rounded.levels, UINT8, [height, blocks, (BLOCK[bits] * bits) / 8]);
      const perBlock = [
        graph.data(rounded.scales, FLOAT, [height, blocks]),
        graph.data(rounded.zeros, UINT8, [height, rounded.zeros.length / height]),
      ];
      const layout = { bits, block_size: BLOCK[bits] };
      return {
        apply: (states) =>
          graph.op(`${RUNTIME_DOMAIN}:MatMulNBits`, [states, levels, ...perBlock], {
            ...layout,
            K: width,
            N: height,
            accuracy_level: INTEGER_ACCURACY,
          }),
        lookUp(ids) {
          const last = graph.integers([2]);
          const byBlock = graph.op(
            `${RUNTIME_DOMAIN}:GatherBlockQuantized`,
            [levels, ids, ...perBlock.map((one) => graph.op('Unsqueeze', [one, last]))],
            { ...layout, quantize_axis: 2 },
          );
          const padded = graph.reshape(byBlock, [1, -1, blocks * BLOCK[bits]]);
          return graph.op('Slice', [padded, graph.integers([0]), graph.integers([width]), last]);
        },
      };
    },
  };
}
