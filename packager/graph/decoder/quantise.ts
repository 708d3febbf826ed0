// Rounds weights to small integers, in the layout of ONNX Runtime's MatMulNBits. It needs no sample
// inputs and only arithmetic that IEEE 754 fixes to the bit, so every machine gives the same bytes.

export type Bits = 4 | 8;

/** How many neighbours in a row share a scale. More run faster, and fewer lose less. */
export const BLOCK: Readonly<Record<Bits, number>> = { 4: 64, 8: 128 };

/** A weight is its level, less its block's zero, times its block's scale. */
export interface Quantised {
  /** Of two in a byte, the first is the low half. */
  levels: Uint8Array;
  /** Packed like the levels. Each row begins a new byte. */
  zeros: Uint8Array;
  scales: Float32Array;
  /** In each row. The last is filled up with zeros. */
  blocks: number;
}

export function quantise(
  rows: Iterable<Float32Array>,
  [height, width]: readonly [number, number],
  bits: Bits,
): Quantised {
  const [size, top] = [BLOCK[bits], (1 << bits) - 1];
  const blocks = Math.ceil(width / size);
  const zerosInRow = bits === 8 ? blocks : blocks + (blocks % 2);
  const scales = new Float32Array(height * blocks);
  const levels = new Uint8Array((scales.length * size * bits) / 8);
  const zeros = new Uint8Array((height * zerosInRow * bits) / 8);
  const store = (packed: Uint8Array, at: number, level: number): void => {
    if (bits === 8) packed[at] = level;
    else (packed[at >>> 1] as number) |= level << (4 * (at & 1));
  };
  const padded = new Float32Array(blocks * size);
  let done = 0;
  for (const row of rows) {
    padded.set(row);
    for (let block = 0; block < blocks; block++) {
      const [from, to] = [block * size, (block + 1) * size];
      let least = 0;
      let most = 0;
      for (let at = from; at < to; at++) {
        const value = padded[at] as number;
        if (value < least) least = value;
        if (value > most) most = value;
      }
      const steps = most > least ? top / (most - least) : 0;
      const zero = Math.floor(0.5 - least * steps);
      let products = 0;
      let squares = 0;
      for (let at = from; at < to; at++) {
        const value = padded[at] as number;
        const level = Math.max(0, Math.min(Math.floor(value * steps + 0.5) + zero, top));
        products += (level - zero) * value;
        squares += (level - zero) * (level - zero);
        store(levels, done * padded.length + at, level);
      }
      store(zeros, done * zerosInRow + block, zero);
      // The scale with the least squared error for these levels.
      scales[done * blocks + block] = squares === 0 ? 0 : products / squares;
    }
    done++;
  }
  return { levels, zeros, scales, blocks };
}
