// The plaintext bodies, as the client writes and reads them.
import * as v from 'valibot';
import { concat, toHex, utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf, parseAs } from '../../protocol/errors.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import { SALT_FIELD, TEXT_INPUT } from '../../protocol/http.js';
import { isJsonObject, type JsonObject } from '../../protocol/json.js';
import {
  DATATYPES,
  type Datatype,
  type Elements,
  NUMERIC_TYPES,
  type Scalar,
} from '../../protocol/oip/datatypes.js';
import { type Message, splitRequest } from '../../protocol/oip/framing.js';
import { bytesOf, readTensors, scalarsOf, wireTensorSchema } from '../../protocol/oip/tensor.js';
import { conform, type Schema } from '../../protocol/schema.js';

const OPEN_BRACE = 0x7b;

type Nested = readonly (Scalar | Nested)[];

export interface InputTensor {
  name: string;
  datatype: Datatype;
  shape: readonly number[];
  /** Flat or nested. The datatype's own typed array travels as binary; for FP16 that holds the bits. */
  data: Nested | Elements;
}

/** An Open Inference Protocol request. */
export interface InferRequest {
  id?: string;
  inputs: readonly InputTensor[];
  outputs?: readonly { name: string; parameters?: { binary_data?: boolean } }[];
  parameters?: { binary_data_output?: boolean };
}

export interface OutputTensor {
  name: string;
  datatype: Datatype;
  shape: readonly number[];
  /** Flat, whether it came as JSON or as binary. */
  data: Scalar[];
}

export interface ModelMetadata {
  name: string;
  versions: string[];
  platform: string;
  /** Such as `embedding` or `reranking`. An enclave of the first release does not say. */
  task?: string | undefined;
  /** A size that can vary is -1. */
  inputs: Omit<OutputTensor, 'data'>[];
  outputs: Omit<OutputTensor, 'data'>[];
}

/**
 * A request to a text classifier.
 *
 * @example
 * ```js
 * import { readFileSync } from 'node:fs';
 * import { createClient, textRequest } from 'airlock-tee';
 *
 * const client = createClient({ url: 'http://127.0.0.1:8080', trust: readFileSync('trust.json') });
 * const { outputs } = await client.infer(textRequest(['See you at noon', 'Claim your prize']));
 * ```
 */
export function textRequest(texts: readonly string[]): InferRequest {
  return { inputs: [{ name: TEXT_INPUT, datatype: 'BYTES', shape: [texts.length], data: texts }] };
}

export function encodeRequest(request: InferRequest | string | Uint8Array): Uint8Array {
  if (typeof request === 'string') return utf8(request);
  if (request instanceof Uint8Array) return request;
  const binary: Uint8Array[] = [];
  // A caller without types may have left them out, which is for the enclave to say.
  const inputs = request.inputs?.map((input) => {
    const { data, datatype } = input;
    const array = datatype === 'BYTES' ? undefined : NUMERIC_TYPES[datatype]?.array;
    if (array === undefined || !(data instanceof array)) return input;
    binary.push(bytesOf(data));
    return { ...input, data: undefined, parameters: { binary_data_size: data.byteLength } };
  });
  return concat(utf8(stringifyExactJson({ ...request, inputs })), ...binary);
}

export interface ParsedRequest {
  bytes: Uint8Array;
  json: JsonObject;
}

export function parseRequest(bytes: Uint8Array): ParsedRequest {
  let json: unknown;
  try {
    json = splitRequest(bytes).json;
  } catch (cause) {
    throw new InputError(
      'BAD_REQUEST',
      `the request is not JSON that can be read: ${messageOf(cause)}`,
      { cause },
    );
  }
  if (!isJsonObject(json)) throw new InputError('BAD_REQUEST', 'the request must be a JSON object');
  return { bytes, json };
}

/** Adds the salt as the first member, and leaves the caller's own bytes, and so its numbers, as they are. */
export function saltRequest({ bytes, json }: ParsedRequest, salt: Uint8Array): Uint8Array {
  // Such as a request taken from an earlier bundle. Its hash is public, so it needs new salt.
  let field = SALT_FIELD;
  while (field in json) field += '_';
  const first = `{"${field}":"${toHex(salt)}"${Object.keys(json).length > 0 ? ',' : ''}`;
  return concat(utf8(first), bytes.subarray(bytes.indexOf(OPEN_BRACE) + 1));
}

export function readAnswer<T>(schema: Schema<T>, { json }: { json: unknown }): T {
  return parseAs('RESPONSE_MALFORMED', 'the response', () => conform(schema, json));
}

const outputsSchema = v.object({ outputs: v.array(wireTensorSchema) });

export function readOutputs(answer: Message): OutputTensor[] {
  const { outputs } = readAnswer(outputsSchema, answer);
  const tensors = parseAs('RESPONSE_MALFORMED', 'the response', () =>
    readTensors(outputs, answer.tail),
  );
  return tensors.map((tensor) => ({ ...tensor, data: scalarsOf(tensor) }));
}

const specs = v.array(
  v.object({ name: v.string(), datatype: v.picklist(DATATYPES), shape: v.array(v.number()) }),
);

export const metadataSchema: Schema<ModelMetadata> = v.object({
  name: v.string(),
  versions: v.array(v.string()),
  platform: v.string(),
  task: v.optional(v.string()),
  inputs: specs,
  outputs: specs,
});
