// The bodies of the Open Inference Protocol's inference call.
import * as v from 'valibot';
import { InputError, messageOf } from '../../../../protocol/errors.js';
import { scalarToJson } from '../../../../protocol/exact-json.js';
import { REQUEST_BUDGET } from '../../../../protocol/json.js';
import { NUMERIC_TYPES } from '../../../../protocol/oip/datatypes.js';
import { splitRequest } from '../../../../protocol/oip/framing.js';
import {
  readTensors,
  scalarsOf,
  type Tensor,
  toBinary,
  wireTensorSchema,
} from '../../../../protocol/oip/tensor.js';
import { conform } from '../../../../protocol/schema.js';
import {
  assemble,
  COUNT_WIDTH,
  checkSize,
  parametersOf,
  type ResponseHead,
  withMember,
} from '../response.js';

/** The most that is added to the strings of one output. */
const MAX_ROOM = 8 << 20;

/** To pass over one of these would answer another question than the one asked. */
const unsupported = v.optional(v.null('this extension is not supported'));

const outputSchema = v.object({
  name: v.pipe(v.string(), v.maxLength(1024)),
  parameters: v.nullish(
    v.object({
      binary_data: v.optional(v.boolean()),
      classification: unsupported,
      shared_memory_region: unsupported,
    }),
  ),
});

const requestSchema = v.looseObject({
  id: v.nullish(v.string()),
  parameters: v.nullish(v.looseObject({ binary_data_output: v.optional(v.boolean()) })),
  inputs: v.array(wireTensorSchema),
  outputs: v.nullish(v.array(outputSchema), []),
  // The host picks the path, so no body may be valid for two operations.
  input: v.optional(v.null('it belongs to /v1/embeddings')),
});

export interface InferRequest {
  id: string | undefined;
  inputs: Tensor[];
  /** The request's other members and parameters, and those of its inputs. */
  settings: object[];
  /** The outputs that were asked for; none means all. */
  outputs: string[];
  wantsBinary(output: string): boolean;
}

/** `room` is what BYTES elements can take in JSON together, as far as can be told without their values. */
export type Output = Tensor & { room?: number };

export function parseInferRequest(body: Uint8Array, maxNesting?: number): InferRequest {
  try {
    const { json, tail } = splitRequest(body, maxNesting);
    const { id, parameters, inputs, outputs, ...rest } = conform(requestSchema, json);
    const choices = new Map(outputs.map((output) => [output.name, output.parameters?.binary_data]));
    return {
      id: id ?? undefined,
      inputs: readTensors(inputs, tail, REQUEST_BUDGET.items),
      settings: [rest, parameters ?? {}, ...inputs.map((input) => input.parameters ?? {})],
      outputs: [...choices.keys()],
      wantsBinary: (output) => choices.get(output) ?? parameters?.binary_data_output ?? false,
    };
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `not an inference request: ${messageOf(cause)}`, { cause });
  }
}

export function encodeInferResponse(
  head: ResponseHead,
  request: InferRequest,
  outputs: readonly Output[],
): Uint8Array {
  const parts = outputs.map((output) =>
    request.wantsBinary(output.name) ? asBinary(output) : asJson(output),
  );
  const fields = {
    model_name: head.name,
    model_version: head.version,
    id: request.id,
    parameters: parametersOf(head),
  };
  return assemble(
    withMember(fields, 'outputs', `[${parts.map(({ json }) => json).join(',')}]`),
    parts.reduce((sum, { padding }) => sum + padding, 0),
    parts.flatMap(({ binary }) => binary ?? []),
  );
}

interface Part {
  json: string;
  padding: number;
  binary?: Uint8Array;
}

function asJson(output: Output): Part {
  const { name, datatype, shape, data } = output;
  const known = datatype === 'BYTES' ? 0 : data.length * (NUMERIC_TYPES[datatype].width + 1) + 2;
  checkSize(known);
  const elements = `[${scalarsOf(output).map(scalarToJson).join(',')}]`;
  const length = Buffer.byteLength(elements);
  const padding = (datatype === 'BYTES' ? paddedLength(output, length) : known) - length;
  return { json: withMember({ name, datatype, shape }, 'data', elements), padding };
}

function asBinary(output: Output): Part {
  const { name, datatype, shape } = output;
  const binary = toBinary(output);
  const { length } = binary;
  checkSize(length);
  const padding =
    datatype === 'BYTES'
      ? paddedLength(output, length) + COUNT_WIDTH - length - String(length).length
      : 0;
  const parameters = { binary_data_size: length };
  return { json: JSON.stringify({ name, datatype, shape, parameters }), padding, binary };
}

/** Strings that outgrow their room show only a rough size: a power of two, or whole megabytes. */
function paddedLength({ data, room = 0 }: Output, length: number): number {
  const expected = Math.min(room, MAX_ROOM) + 4 * data.length + 2;
  if (length <= expected) return expected;
  return Math.min(2 ** Math.ceil(Math.log2(length)), Math.ceil(length / 2 ** 20) * 2 ** 20);
}
