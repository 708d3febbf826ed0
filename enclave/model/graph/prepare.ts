// Turns a model's graph into the one that the runtime is given, and notes what the tasks must know of it.
import { fileOf, type ModelContents, nameFrom } from '../contents.js';
import { externalLocations, inlineNestedData } from './external-data.js';
import { withStoppableBody } from './loops.js';
import { messagesIn, textsIn } from './protobuf.js';
import { withoutZipMaps, withPortableLocale } from './scikit-learn.js';
import { namesOf, walk } from './walk.js';

const OP_TYPE = 4;
/** The fields that hold text: an attribute's `s` and `strings`, and a tensor's `string_data`. */
const [ATTRIBUTE_TEXT, TENSOR_TEXT] = [[4, 9], [6]];

export interface GraphFacts {
  /** Their names, with those that have a default. */
  inputs: string[];
  /** Whether it scales its numbers by their range, so that one row of a batch changes another. */
  quantisesAsItRuns: boolean;
  /** The longest that one of its own strings, such as a label, is in JSON. */
  longestString: number;
  /** The class labels of each output that was a map, in the order of its columns. */
  classes: Record<string, string[]>;
}

export interface PreparedGraph extends GraphFacts {
  graph: Uint8Array;
  /** By the paths that the graph spells. */
  externalData: Map<string, Uint8Array>;
}

export function prepareGraph(contents: ModelContents): PreparedGraph {
  const read = (location: string): Uint8Array =>
    fileOf(contents, nameFrom(contents.graph, location));
  const inputs = namesOf(fileOf(contents, contents.graph), 'inputs');
  const facts: GraphFacts = { inputs, quantisesAsItRuns: false, longestString: 0, classes: {} };
  const measure =
    (numbers: readonly number[]) =>
    (message: Uint8Array): undefined => {
      for (const content of numbers.flatMap((number) => messagesIn(message, number))) {
        const json = JSON.stringify(Buffer.from(content).toString());
        facts.longestString = Math.max(facts.longestString, Buffer.byteLength(json));
      }
    };
  let loops = 0;
  const graph = walk(inlineNestedData(fileOf(contents, contents.graph), read), {
    attribute: measure(ATTRIBUTE_TEXT),
    tensor: measure(TENSOR_TEXT),
    node(node) {
      facts.quantisesAsItRuns ||= textsIn(node, OP_TYPE).some((op) =>
        op.startsWith('DynamicQuant'),
      );
      return withPortableLocale(node) ?? withStoppableBody(node, () => `airlock/go_on_${loops++}`);
    },
    graph: (message, depth) => (depth === 1 ? withoutZipMaps(message, facts.classes) : undefined),
  });
  const externalData = new Map(externalLocations(graph).map((path) => [path, read(path)]));
  return { ...facts, graph, externalData };
}
