// The graph's own inputs and outputs.
import type { GraphFacts } from '../../graph/prepare.js';
import type { Run } from '../../runtime/run.js';
import type { Signature } from '../../runtime/session.js';
import { checkSize } from '../response.js';
import type { InferRequest, Output } from './oip.js';
import { checkInputs, chooseOutputs } from './signature.js';

/** A number that a graph has cast to text, in quotes. */
const NUMBER_WIDTH = 32;

/** `alternative` says what else the model would take. */
export function runTensors(
  run: Run,
  { session, facts }: { session: Signature; facts: GraphFacts },
  { inputs, outputs }: InferRequest,
  { requestBytes, alternative }: { requestBytes: number; alternative: string },
): Output[] {
  checkInputs(inputs, session.inputs, alternative);
  // A string that comes out is one of the graph's own, a number, or a part of the request.
  const width = Math.max(facts.longestString, NUMBER_WIDTH);
  const echoed = inputs.some(({ datatype }) => datatype === 'BYTES') ? 2 * requestBytes : 0;
  return run(inputs, chooseOutputs(outputs, session.outputs), checkSize).map((output) =>
    output.datatype === 'BYTES' ? { ...output, room: output.data.length * width + echoed } : output,
  );
}
