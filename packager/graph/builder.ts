// Writes an ONNX graph whose weights stay where they are, as byte ranges of safetensors files.
// The same calls give the same bytes. Field numbers are from onnx.proto.
import { WEIGHTS } from '../../enclave/model/files.js';
import { type Entry, writeMessage } from '../../enclave/model/graph/protobuf.js';
import { floatTypeOf, type StoredTensor } from '../../enclave/model/safetensors.js';
import { bytesOf } from '../../protocol/oip/tensor.js';

export const [FLOAT, UINT8, INT32, INT64, BOOL] = [1, 2, 6, 7, 9];
export const RUNTIME_DOMAIN = 'com.microsoft';
const [IR_VERSION, OPSET] = [9, 20];
const EXTERNAL = 1;
/** A data file ends once it is this long, well below the largest array that Node makes. */
const DATA_FILE_BYTES = 1 << 30;

/** A plain number is an integer. */
type Attribute = number | string | { float: number };
/** A size that can vary has a name. */
type Shape = readonly (number | string)[];

export class GraphBuilder {
  readonly #entries: Entry[] = [];
  readonly #constants = new Set<string>();
  readonly #data: { name: string; parts: Uint8Array[]; length: number }[] = [];
  #count = 0;

  input(name: string, type: number, shape: Shape): string {
    this.#entries.push([11, valueInfo(name, type, shape)]);
    return name;
  }

  /** A boolean input that is false unless it is given. The runtime does not list it among the inputs. */
  option(name: string): string {
    this.#entries.push([5, writeMessage([2, BOOL], [8, name], [9, Uint8Array.of(0)])]);
    return this.input(name, BOOL, []);
  }

  output(name: string, value: string, shape: Shape): void {
    this.#node('Identity', [value], [name], {});
    this.declareOutput(name, shape);
  }

  /** An output that an operator writes under this very name. */
  declareOutput(name: string, shape: Shape): string {
    this.#entries.push([12, valueInfo(name, FLOAT, shape)]);
    return name;
  }

  /** Adds an operator, and gives the name of its first output. `op` may begin with a domain and a colon. */
  op(
    op: string,
    inputs: readonly string[],
    attributes: Record<string, Attribute> = {},
    furtherOutputs: readonly string[] = [],
  ): string {
    const output = `t${this.#count++}`;
    this.#node(op, inputs, [output, ...furtherOutputs], attributes);
    return output;
  }

  reshape(value: string, shape: readonly number[]): string {
    return this.op('Reshape', [value, this.integers(shape)]);
  }

  /** A scalar, or a list. */
  integers(value: number | readonly number[]): string {
    const data = BigInt64Array.from([value].flat(), BigInt);
    const dims = typeof value === 'number' ? [] : [value.length];
    const name = `i${JSON.stringify(value)}`;
    if (!this.#constants.has(name))
      this.#entries.push([
        5,
        writeMessage(...each(1, dims), [2, INT64], [8, name], [9, bytesOf(data)]),
      ]);
    this.#constants.add(name);
    return name;
  }

  /** A stored tensor, as 32-bit floats. The runtime casts it once, when it loads the graph. */
  weight(tensor: StoredTensor, shape: readonly number[]): string {
    const { name, widen } = this.stored(tensor, shape);
    return widen(name);
  }

  /** A stored tensor in its own type. `widen` makes 32-bit floats of a value of that type. */
  stored(
    tensor: StoredTensor,
    shape: readonly number[],
  ): { name: string; widen(value: string): string } {
    const { onnx } = floatTypeOf(tensor, shape);
    return {
      name: this.#external(tensor, onnx, shape),
      widen: (value) => (onnx === FLOAT ? value : this.op('Cast', [value], { to: FLOAT })),
    };
  }

  /** A tensor that the author's files lack. It goes into a data file beside the graph. */
  data(values: ArrayBufferView, type: number, shape: readonly number[]): string {
    let file = this.#data.at(-1);
    if (file === undefined || file.length >= DATA_FILE_BYTES) {
      file = {
        name: `${WEIGHTS}_data${file ? `_${this.#data.length}` : ''}`,
        parts: [],
        length: 0,
      };
      this.#data.push(file);
    }
    const place = { file: file.name, offset: file.length, length: values.byteLength };
    file.parts.push(bytesOf(values));
    file.length += values.byteLength;
    return this.#external({ name: `t${this.#count++}`, ...place }, type, shape);
  }

  /** The graph and its data files, by their names. */
  files(): Map<string, Uint8Array> {
    const data = this.#data.map(({ name, parts }) => [name, Buffer.concat(parts)] as const);
    return new Map<string, Uint8Array>([...data, [WEIGHTS, this.encode()]]);
  }

  encode(): Uint8Array {
    return writeMessage(
      [1, IR_VERSION],
      [2, 'airlock'],
      [7, writeMessage([2, 'model'], ...this.#entries)],
      [8, writeMessage([1, ''], [2, OPSET])],
      [8, writeMessage([1, RUNTIME_DOMAIN], [2, 1])],
    );
  }

  #external(
    { name, file: location, offset, length }: Omit<StoredTensor, 'dtype' | 'shape'>,
    type: number,
    shape: readonly number[],
  ): string {
    const place = Object.entries({ location, offset, length }).map(
      ([key, value]): Entry => [13, writeMessage([1, key], [2, String(value)])],
    );
    this.#entries.push([
      5,
      writeMessage(...each(1, shape), [2, type], [8, name], ...place, [14, EXTERNAL]),
    ]);
    return name;
  }

  #node(
    op: string,
    inputs: readonly string[],
    outputs: readonly string[],
    attributes: Record<string, Attribute>,
  ): void {
    const [type = '', domain = ''] = op.split(':').reverse();
    const settings = Object.entries(attributes).map(([name, value]) => attribute(name, value));
    this.#entries.push([
      1,
      writeMessage(...each(1, inputs), ...each(2, outputs), [4, type], ...each(5, settings), [
        7,
        domain,
      ]),
    ]);
  }
}

function each(number: number, values: readonly Entry[1][]): Entry[] {
  return values.map((value) => [number, value]);
}

function attribute(name: string, value: Attribute): Uint8Array {
  if (typeof value === 'number') return writeMessage([1, name], [3, value], [20, 2]);
  if (typeof value === 'string') return writeMessage([1, name], [4, value], [20, 3]);
  // Field 2, as four bytes.
  const float = Uint8Array.of(2 * 8 + 5, ...bytesOf(Float32Array.of(value.float)));
  return Buffer.concat([writeMessage([1, name]), float, writeMessage([20, 1])]);
}

function valueInfo(name: string, type: number, shape: Shape): Uint8Array {
  const dims = shape.map((size) => writeMessage([typeof size === 'number' ? 1 : 2, size]));
  const tensor = writeMessage([1, type], [2, writeMessage(...each(1, dims))]);
  return writeMessage([1, name], [2, writeMessage([1, tensor])]);
}
