// The bodies of the Open Inference Protocol's inference call.
import * as v from 'valibot';
import { InputError, messageOf } from '../../protocol/errors.js';
import { scalarToJson } from '../../protocol/exact-json.js';
import { NUMERIC_TYPES } from '../../protocol/oip/datatypes.js';
import { splitMessage } from '../../protocol/oip/framing.js';
import {
  readTensors,
  scalarsOf,
  type Tensor,
  toBinary,
  wireTensorSchema,
} from '../../protocol/oip/tensor.js';
import { conform } from '../../protocol/schema.js';
import { assemble, checkSize, parametersOf, type ResponseHead, withMember } from './response.js';

/** The digits of a binary_data_size. */
const SIZE_WIDTH = 10;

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

const requestSchema = v.object({
  id: v.nullish(v.string()),
  parameters: v.nullish(v.object({ binary_data_output: v.optional(v.boolean()) })),
  inputs: v.array(wireTensorSchema),
  outputs: v.nullish(v.array(outputSchema), []),
  // The host picks the path, so no body may be valid for two operations.
  input: v.optional(v.null('it belongs to /v1/embeddings')),
});

export interface InferRequest {
  id: string | undefined;
  inputs: Tensor[];
  /** The outputs that were asked for; none means all. */
  outputs: string[];
  wantsBinary(output: string): boolean;
}

/** `width` is the longest that a BYTES element can be in JSON, where that is known. */
export type Output = Tensor & { width?: number };

export function parseInferRequest(body: Uint8Array, maxNesting?: number): InferRequest {
  try {
    const { json, tail } = splitMessage(body, maxNesting);
    const { id, parameters, inputs, outputs } = conform(requestSchema, json);
    const choices = new Map(outputs.map((output) => [output.name, output.parameters?.binary_data]));
    return {
      id: id ?? undefined,
      inputs: readTensors(inputs, tail),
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
  const width = datatype === 'BYTES' ? (output.width ?? 0) : NUMERIC_TYPES[datatype].width;
  const room = data.length * (width + 1) + 2;
  checkSize(room);
  const elements = `[${scalarsOf(output).map(scalarToJson).join(',')}]`;
  const padding = Math.max(0, room - Buffer.byteLength(elements));
  return { json: withMember({ name, datatype, shape }, 'data', elements), padding };
}

function asBinary(output: Output): Part {
  const { name, datatype, shape, data, width } = output;
  const binary = toBinary(output);
  checkSize(binary.length);
  const room = width === undefined ? 0 : data.length * (width + 4) + SIZE_WIDTH;
  const padding = Math.max(0, room - binary.length - String(binary.length).length);
  const parameters = { binary_data_size: binary.length };
  return { json: JSON.stringify({ name, datatype, shape, parameters }), padding, binary };
}
