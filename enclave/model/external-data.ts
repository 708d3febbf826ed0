// Finds the tensors that an ONNX graph keeps in other files. Field numbers are from onnx.proto.
import { fromUtf8 } from '../../protocol/bytes.js';
import { type Field, readFields, writeField } from './protobuf.js';

type Message = 'model' | 'graph' | 'function' | 'training' | 'node' | 'attribute' | 'sparse';

/** Every way from a model down to a tensor. */
const CHILDREN: Record<Message, Record<number, Message | 'tensor'>> = {
  model: { 7: 'graph', 20: 'training', 25: 'function' },
  graph: { 1: 'node', 5: 'tensor', 15: 'sparse' },
  function: { 7: 'node', 11: 'attribute' },
  training: { 1: 'graph', 2: 'graph' },
  node: { 5: 'attribute' },
  attribute: { 5: 'tensor', 6: 'graph', 10: 'tensor', 11: 'graph', 22: 'sparse', 23: 'sparse' },
  sparse: { 1: 'tensor', 2: 'tensor' },
};
const [RAW_DATA, EXTERNAL_DATA, DATA_LOCATION] = [9, 13, 14];
/** A tensor at this depth is an initializer of the main graph. */
const MAIN_DEPTH = 2;
const MAX_DEPTH = 100;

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
  walk(graph, 'model', 0, ({ location }) => void locations.add(location));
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
  return walk(graph, 'model', 0, ({ location, offset, length }, depth) => {
    const file = read(location);
    const end = length === undefined ? file.length : offset + length;
    if (offset > end || end > file.length) {
      throw new Error(`${location} has ${file.length} bytes, fewer than the graph reads from it`);
    }
    return depth === MAIN_DEPTH ? undefined : file.subarray(offset, end);
  });
}

/** Gives `bytes` itself where nothing changed. */
function walk(
  bytes: Uint8Array,
  type: Message | 'tensor',
  depth: number,
  visit: Visit,
): Uint8Array {
  if (depth > MAX_DEPTH) throw new Error('its graphs are nested too deeply');
  if (type === 'tensor') return walkTensor(bytes, depth, visit);
  let changed = false;
  const parts = Array.from(readFields(bytes), ({ number, content, raw }) => {
    const child = CHILDREN[type][number];
    const walked = child && content ? walk(content, child, depth + 1, visit) : content;
    if (walked === undefined || walked === content) return raw;
    changed = true;
    return writeField(number, walked);
  });
  return changed ? Buffer.concat(parts) : bytes;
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
    const pair = [...readFields(content)];
    const [key = '', value = ''] = [1, 2].map((wanted) => {
      const text = pair.findLast((field) => field.number === wanted && field.content)?.content;
      return text && fromUtf8(text);
    });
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
