// Finds the tensors that an ONNX graph keeps in other files. Field numbers are from onnx.proto.
import { type Field, readFields, textsIn, writeField } from './protobuf.js';
import { walk } from './walk.js';

const [RAW_DATA, EXTERNAL_DATA, DATA_LOCATION] = [9, 13, 14];
/** A tensor at this depth is an initializer of the main graph. */
const MAIN_DEPTH = 2;

interface Reference {
  location: string;
  offset: number;
  length: number | undefined;
}

/** Gives the bytes to put in the tensor itself, or undefined to leave it as it is. */
type Visit = (reference: Reference, depth: number) => Uint8Array | undefined;

/** The files that a graph names, as it spells them. */
export function externalLocations(graph: Uint8Array): string[] {
  const locations = new Set<string>();
  eachExternal(graph, ({ location }) => void locations.add(location));
  return [...locations];
}

/**
 * The runtime takes external data from memory only for the main graph's initializers. For a
 * subgraph or a sparse tensor it would go to the disk, so those get their bytes written in.
 */
export function inlineNestedData(
  graph: Uint8Array,
  read: (location: string) => Uint8Array,
): Uint8Array {
  return eachExternal(graph, ({ location, offset, length }, depth) => {
    const file = read(location);
    const end = length === undefined ? file.length : offset + length;
    if (offset > end || end > file.length) {
      throw new Error(`${location} has ${file.length} bytes, fewer than the graph reads from it`);
    }
    return depth === MAIN_DEPTH ? undefined : file.subarray(offset, end);
  });
}

function eachExternal(graph: Uint8Array, visit: Visit): Uint8Array {
  return walk(graph, { tensor: (bytes, depth) => walkTensor(bytes, depth, visit) });
}

function walkTensor(bytes: Uint8Array, depth: number, visit: Visit): Uint8Array {
  let external = false;
  for (const { number, value } of readFields(bytes))
    external ||= number === DATA_LOCATION && Boolean(value);
  if (!external) return bytes;
  const fields = [...readFields(bytes)];
  const data = visit(readReference(fields), depth);
  if (data === undefined) return bytes;
  const kept = fields.filter(({ number }) => number !== EXTERNAL_DATA && number !== DATA_LOCATION);
  return Buffer.concat([...kept.map(({ raw }) => raw), writeField(RAW_DATA, data)]);
}

function readReference(tensor: readonly Field[]): Reference {
  const entries = new Map<string, string>();
  for (const { number, content } of tensor) {
    if (number !== EXTERNAL_DATA || content === undefined) continue;
    const [key = '', value = ''] = [1, 2].map((wanted) => textsIn(content, wanted).at(-1));
    if (entries.has(key)) throw new Error(`a tensor gives its external "${key}" twice`);
    entries.set(key, value);
  }
  const size = (key: string): number | undefined => {
    const text = entries.get(key);
    if (text === undefined || /^\d{1,15}$/.test(text)) return text ? Number(text) : undefined;
    throw new Error(`a tensor's external "${key}" is not a number of bytes`);
  };
  // The runtime reads a length of 0 as none.
  return {
    location: entries.get('location') ?? '',
    offset: size('offset') ?? 0,
    length: size('length') || undefined,
  };
}
