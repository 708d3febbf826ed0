// The runtime looks for the order to stop only when it starts an operator. A loop whose body has
// none, or none that survives its optimiser, would never be stopped.
import { mapFields, messagesIn, textsIn, writeMessage } from './protobuf.js';

const [OP_TYPE, ATTRIBUTE, ATTRIBUTE_GRAPH] = [4, 5, 6];
const GRAPH = { node: 1, input: 11, output: 12 };
const BOOL_TENSOR = 9;

/**
 * Gives a Loop one more operator, which joins the body's new condition with its old one. That is
 * true in every turn that runs, so nothing changes. `fresh` is a name that the graph does not have.
 */
export function withStoppableBody(node: Uint8Array, fresh: () => string): Uint8Array | undefined {
  if (textsIn(node, OP_TYPE)[0] !== 'Loop') return undefined;
  return mapFields(node, ATTRIBUTE, (attribute) =>
    mapFields(attribute, ATTRIBUTE_GRAPH, (body) => {
      const [before, after] = [namesIn(body, GRAPH.input)[1], namesIn(body, GRAPH.output)[0]];
      if (!before || !after) return body;
      const joined = fresh();
      const info = writeMessage(
        [1, joined],
        [2, writeMessage([1, writeMessage([1, BOOL_TENSOR])])],
      );
      const and = writeMessage([1, before], [1, after], [2, joined], [OP_TYPE, 'And']);
      const renamed = mapFields(body, GRAPH.output, (output, at) => (at === 0 ? info : output));
      return Buffer.concat([renamed, writeMessage([GRAPH.node, and])]);
    }),
  );
}

function namesIn(graph: Uint8Array, wanted: number): (string | undefined)[] {
  return messagesIn(graph, wanted).map((value) => textsIn(value, 1)[0]);
}
