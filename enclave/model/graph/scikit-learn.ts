// Two things in skl2onnx's default exports that a server cannot take as they are.
import {
  type Field,
  integersIn,
  messagesIn,
  readFields,
  textsIn,
  writeMessage,
} from './protobuf.js';

const NODE = { input: 1, output: 2, opType: 4, attribute: 5 };
const ATTRIBUTE = { name: 1, text: 4, integers: 8, texts: 9, type: 20 };
const GRAPH = { node: 1, output: 12, valueInfo: 13 };
const [STRING_ATTRIBUTE, FLOAT_TENSOR] = [3, 1];

/**
 * StringNormalizer asks for en_US.UTF-8 unless it names another locale, and small systems lack that
 * one. C.UTF-8 changes case by the same tables.
 */
export function withPortableLocale(node: Uint8Array): Uint8Array | undefined {
  if (process.platform !== 'linux' || textsIn(node, NODE.opType)[0] !== 'StringNormalizer')
    return undefined;
  const fields = [...readFields(node)];
  const stated = fields.find(
    ({ number, content }) =>
      number === NODE.attribute && content && textsIn(content, ATTRIBUTE.name)[0] === 'locale',
  );
  const [locale = ''] = stated?.content ? textsIn(stated.content, ATTRIBUTE.text) : [];
  if (!/^(?:en_US(?:\.utf-?8)?)?$/i.test(locale)) return undefined;
  const attribute = writeMessage(
    [ATTRIBUTE.name, 'locale'],
    [ATTRIBUTE.text, 'C.UTF-8'],
    [ATTRIBUTE.type, STRING_ATTRIBUTE],
  );
  const kept = fields.filter((field) => field !== stated).map(({ raw }) => raw);
  return Buffer.concat([...kept, writeMessage([NODE.attribute, attribute])]);
}

/**
 * ZipMap turns a matrix of probabilities into a list of maps, which no tensor can carry. It becomes
 * an Identity, so its output keeps its name and is the matrix. `classes` gets the columns' labels.
 */
export function withoutZipMaps(
  graph: Uint8Array,
  classes: Record<string, string[]>,
): Uint8Array | undefined {
  const fields = [...readFields(graph)];
  const labelsOf = new Map<string, string[]>();
  const replaced = new Map<Field, Uint8Array>();
  for (const field of fields) {
    if (field.number !== GRAPH.node || field.content === undefined) continue;
    const node = field.content;
    const [op, input = '', output = ''] = [NODE.opType, NODE.input, NODE.output].map(
      (number) => textsIn(node, number)[0],
    );
    const labels = op === 'ZipMap' ? classLabels(node) : op === 'Identity' && labelsOf.get(input);
    if (!labels) continue;
    labelsOf.set(output, labels);
    const identity = writeMessage(
      [NODE.input, input],
      [NODE.output, output],
      [NODE.opType, 'Identity'],
    );
    replaced.set(field, writeMessage([GRAPH.node, identity]));
  }
  if (labelsOf.size === 0) return undefined;

  return Buffer.concat(
    fields.map((field) => {
      const typed = field.number === GRAPH.output || field.number === GRAPH.valueInfo;
      const [name] = typed && field.content ? textsIn(field.content, 1) : [];
      const labels = name === undefined ? undefined : labelsOf.get(name);
      if (name === undefined || labels === undefined) return replaced.get(field) ?? field.raw;
      if (field.number === GRAPH.output) classes[name] = labels;
      return writeMessage([field.number, matrixInfo(name, labels.length)]);
    }),
  );
}

function classLabels(zipMap: Uint8Array): string[] {
  return messagesIn(zipMap, NODE.attribute).flatMap((attribute) => [
    ...textsIn(attribute, ATTRIBUTE.texts),
    ...integersIn(attribute, ATTRIBUTE.integers).map(String),
  ]);
}

/** A ValueInfoProto for floats in any number of rows. */
function matrixInfo(name: string, columns: number): Uint8Array {
  const shape = writeMessage([1, writeMessage()], [1, writeMessage([1, columns])]);
  return writeMessage(
    [1, name],
    [2, writeMessage([1, writeMessage([1, FLOAT_TENSOR], [2, shape])])],
  );
}
