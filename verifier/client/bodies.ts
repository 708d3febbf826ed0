// The plaintext bodies, as the client writes and reads them.
import * as v from 'valibot';
import { concat, toHex, utf8 } from '../../protocol/bytes.js';
import { InputError, messageOf, parseAs, VerificationError } from '../../protocol/errors.js';
import { OPERATION_FIELD, SALT_FIELD, TEXT_INPUT } from '../../protocol/http.js';
import { isJsonObject, type JsonObject, parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';

/** A request to a text classifier. */
export function textRequest(texts: readonly string[]): JsonObject {
  return {
    inputs: [{ name: TEXT_INPUT, datatype: 'BYTES', shape: [texts.length], data: [...texts] }],
  };
}

/** Adds the salt as the first member, and leaves the caller's own text, and so its numbers, as written. */
export function saltRequest(request: string, salt: Uint8Array): Uint8Array {
  let json: unknown;
  try {
    json = parseJson(request);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `the request is not JSON: ${messageOf(cause)}`, { cause });
  }
  if (!isJsonObject(json) || Object.keys(json).length === 0) {
    throw new InputError('BAD_REQUEST', 'the request must be a JSON object with "inputs"');
  }
  // Such as a request taken from an earlier bundle. Its hash is public, so it needs new salt.
  let field = SALT_FIELD;
  while (field in json) field += '_';
  return concat(
    utf8(`{"${field}":"${toHex(salt)}",`),
    utf8(request.slice(request.indexOf('{') + 1)),
  );
}

const tensor = v.object({
  name: v.string(),
  datatype: v.string(),
  shape: v.array(v.number()),
  data: v.array(v.union([v.number(), v.string(), v.boolean(), v.null()])),
});

const responseSchema = v.object({
  model_name: v.string(),
  model_version: v.string(),
  id: v.optional(v.string()),
  parameters: v.object({ [OPERATION_FIELD]: v.string() }),
  outputs: v.array(tensor),
});

export type OutputTensor = v.InferOutput<typeof tensor>;

/** Gives the outputs, if the enclave's response is to the operation at `path`. */
export function readResponse(response: Uint8Array, path: string): OutputTensor[] {
  const { parameters, outputs } = parseAs('RESPONSE_MALFORMED', 'the response', () =>
    conform(responseSchema, parseJson(response)),
  );
  if (parameters[OPERATION_FIELD] !== path) {
    throw new VerificationError(
      'OPERATION_MISMATCH',
      `the response answers ${parameters[OPERATION_FIELD]}, not ${path}`,
    );
  }
  return outputs;
}
