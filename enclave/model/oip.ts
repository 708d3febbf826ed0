// The JSON bodies of the Open Inference Protocol's inference call.
import * as v from 'valibot';
import { utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { MAX_RESPONSE_BYTES, OPERATION_FIELD, SALT_FIELD } from '../../protocol/http.js';
import { parseJson } from '../../protocol/json.js';
import { conform, uint } from '../../protocol/schema.js';
import { DATATYPE_NAMES, DATATYPES, elementsToJson, type Tensor } from './tensors.js';

const inputSchema = v.object({
  name: v.string(),
  datatype: v.picklist(DATATYPE_NAMES),
  shape: v.array(uint),
  data: v.custom<unknown[]>(Array.isArray, 'expected an array'),
});

const requestSchema = v.object({
  id: v.optional(v.string()),
  inputs: v.pipe(v.array(inputSchema), v.nonEmpty('expected at least one input')),
  outputs: v.optional(v.array(v.object({ name: v.string() }))),
});

export interface InferRequest {
  id: string | undefined;
  inputs: Tensor[];
  /** The outputs that were asked for; none means all. */
  outputs: string[];
}

export function parseInferRequest(body: Uint8Array): InferRequest {
  try {
    if (body.length === 0) throw new Error('the body is empty');
    const { id, inputs, outputs = [] } = conform(requestSchema, parseJson(body));
    return { id, inputs: inputs.map(toTensor), outputs: outputs.map(({ name }) => name) };
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `not an inference request: ${messageOf(cause)}`, { cause });
  }
}

function toTensor({ name, datatype, shape, data }: v.InferOutput<typeof inputSchema>): Tensor {
  const values = data.flat(64);
  const count = shape.reduce((product, length) => product * length, 1);
  if (values.length !== count) {
    throw new Error(`input "${name}" has ${values.length} elements, but its shape needs ${count}`);
  }
  const { read } = DATATYPES[datatype];
  const elements = values.map((value, index) => {
    const element = read(value);
    if (element !== undefined) return element;
    throw new Error(
      `element ${index} of input "${name}" is not a ${datatype} that JSON can carry exactly`,
    );
  });
  return { name, datatype, shape, data: elements };
}

export interface ResponseHead {
  name: string;
  version: string;
  path: string;
  salt: string;
  id: string | undefined;
}

/**
 * The host sees the response's length, and "spam" is longer than "ham". Trailing spaces make the
 * length depend on the shapes alone, for every datatype but free text.
 */
export function encodeInferResponse(head: ResponseHead, outputs: readonly Tensor[]): Uint8Array {
  const rooms = outputs.map(
    ({ datatype, data, width }) => data.length * ((width ?? DATATYPES[datatype].width) + 1) + 2,
  );
  checkSize(rooms.reduce((sum, room) => sum + room, 0));

  let padding = 0;
  const tensors = outputs.map((tensor, index) => {
    const { name, datatype, shape } = tensor;
    const data = elementsToJson(tensor);
    padding += Math.max(0, (rooms[index] ?? 0) - Buffer.byteLength(data));
    return withMember({ name, datatype, shape }, 'data', data);
  });
  const fields = {
    model_name: head.name,
    model_version: head.version,
    id: head.id,
    parameters: { [SALT_FIELD]: head.salt, [OPERATION_FIELD]: head.path },
  };
  const response = utf8(
    withMember(fields, 'outputs', `[${tensors.join(',')}]`) + ' '.repeat(padding),
  );
  checkSize(response.length);
  return response;
}

/** Adds a member that is already JSON, since `JSON.stringify` cannot write 64-bit integers. */
function withMember(object: object, name: string, json: string): string {
  return `${JSON.stringify(object).slice(0, -1)},"${name}":${json}}`;
}

function checkSize(bytes: number): void {
  if (bytes > MAX_RESPONSE_BYTES) {
    throw new InputError('TOO_LARGE', `the response would be over ${MAX_RESPONSE_BYTES} bytes`);
  }
}
