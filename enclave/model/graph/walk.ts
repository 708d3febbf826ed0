// Visits the messages of an ONNX file, and can replace them. Field numbers are from onnx.proto.
import { messagesIn, readFields, textsIn, writeField } from './protobuf.js';

export type Message =
  'model' | 'graph' | 'function' | 'training' | 'node' | 'attribute' | 'sparse' | 'tensor';

/** Every way from a model down to a node or a tensor. */
const CHILDREN: Record<Message, Record<number, Message>> = {
  model: { 7: 'graph', 20: 'training', 25: 'function' },
  graph: { 1: 'node', 5: 'tensor', 15: 'sparse' },
  function: { 7: 'node', 11: 'attribute' },
  training: { 1: 'graph', 2: 'graph' },
  node: { 5: 'attribute' },
  attribute: { 5: 'tensor', 6: 'graph', 10: 'tensor', 11: 'graph', 22: 'sparse', 23: 'sparse' },
  sparse: { 1: 'tensor', 2: 'tensor' },
  tensor: {},
};
const MAX_DEPTH = 100;

/** Each gives the message to put in the place of `bytes`, or nothing to leave it as it is. */
export type Visitors = Partial<
  Record<Message, (bytes: Uint8Array, depth: number) => Uint8Array | undefined>
>;

/** Visits a message after those inside it. Gives `bytes` itself where nothing changed. */
export function walk(
  bytes: Uint8Array,
  visitors: Visitors,
  type: Message = 'model',
  depth: number = 0,
): Uint8Array {
  if (depth > MAX_DEPTH) throw new Error('its graphs are nested too deeply');
  let changed = false;
  const fields = type === 'tensor' ? [] : readFields(bytes);
  const parts = Array.from(fields, ({ number, content, raw }) => {
    const child = CHILDREN[type][number];
    const walked = child && content ? walk(content, visitors, child, depth + 1) : content;
    if (walked === undefined || walked === content) return raw;
    changed = true;
    return writeField(number, walked);
  });
  const message = changed ? Buffer.concat(parts) : bytes;
  return visitors[type]?.(message, depth) ?? message;
}

/** The names of the main graph's inputs or outputs. */
export function namesOf(model: Uint8Array, side: 'inputs' | 'outputs'): string[] {
  return messagesIn(model, 7).flatMap((graph) =>
    messagesIn(graph, side === 'inputs' ? 11 : 12).flatMap((value) => textsIn(value, 1)),
  );
}
