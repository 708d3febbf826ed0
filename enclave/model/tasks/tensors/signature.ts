// Checks a request against what the graph declares, for errors in the client's own terms.
import { InputError, messageOf } from '../../../../protocol/errors.js';
import { RERANK_PATH, TEXT_INPUT } from '../../../../protocol/http.js';
import type { Tensor } from '../../../../protocol/oip/tensor.js';
import type { TensorSpec } from '../../runtime/session.js';
import { refuseForeignFields } from '../fields.js';
import type { InferRequest } from './oip.js';

const MAX_MESSAGE_LENGTH = 1024;
const MAX_TEXTS = 256;

/** The texts for a classifier or a tagger. Gives undefined for a request with other inputs. */
export function textsOf(
  { inputs, settings }: InferRequest,
  reranks: boolean,
): readonly string[] | undefined {
  const [first] = inputs;
  if (inputs.length !== 1 || first?.name !== TEXT_INPUT || first.datatype !== 'BYTES')
    return undefined;
  const { length } = first.data;
  if (length < 1 || length > MAX_TEXTS)
    refuse(`a request holds 1 to ${MAX_TEXTS} texts, not ${length}`);
  if (reranks && first.shape.length > 1 && first.shape.at(-1) === 2)
    refuse(
      `the shape [${first.shape}] looks like pairs, and each text would be scored alone; send pairs to ${RERANK_PATH}`,
    );
  try {
    for (const fields of settings) refuseForeignFields(fields);
  } catch (cause) {
    refuse(messageOf(cause));
  }
  return first.data;
}

/** `alternative` says what else the model would take. */
export function checkInputs(
  inputs: readonly Tensor[],
  specs: readonly TensorSpec[],
  alternative: string,
): void {
  for (const spec of specs) {
    const input = inputs.find(({ name }) => name === spec.name);
    if (input !== undefined && inputs.length === specs.length) checkInput(input, spec);
    else refuse(`the model takes the inputs ${names(specs)}${alternative}, not ${names(inputs)}`);
  }
  if (specs.length === 0 && inputs.length > 0) refuse('the model takes no inputs');
}

/** Gives the names that were asked for, or all of them if none was. */
export function chooseOutputs(
  wanted: readonly string[],
  specs: readonly TensorSpec[],
): readonly string[] {
  const offered = specs.map(({ name }) => name);
  const unknown = wanted.find((name) => !offered.includes(name));
  if (unknown !== undefined) refuse(`the model has no output "${unknown}"; it has ${names(specs)}`);
  return wanted.length > 0 ? wanted : offered;
}

function checkInput(input: Tensor, { name, datatype, shape }: TensorSpec): void {
  if (input.datatype !== datatype)
    refuse(`input "${name}" has the datatype ${input.datatype}, and the model takes ${datatype}`);
  const fits =
    input.shape.length === shape.length &&
    shape.every((size, at) => size === -1 || size === input.shape[at]);
  // The runtime describes a tensor of any rank as it does a scalar.
  if (!fits && shape.length > 0)
    refuse(`input "${name}" has the shape [${input.shape}], and the model takes [${shape}]`);
  // The runtime takes C strings in UTF-8, and so would change these without a word.
  if (input.datatype === 'BYTES' && input.data.some((text) => /[\0\p{Cs}]/u.test(text))) {
    refuse(`input "${name}" has a NUL or a lone surrogate, which the runtime cannot take`);
  }
}

function names(tensors: readonly { name: string }[]): string {
  return JSON.stringify(tensors.map(({ name }) => name));
}

function refuse(message: string): never {
  throw new InputError('BAD_REQUEST', message.slice(0, MAX_MESSAGE_LENGTH));
}
