// What the requests of the text tasks share.
import * as v from 'valibot';
import { InputError, messageOf } from '../../../protocol/errors.js';
import { SALT_FIELD } from '../../../protocol/http.js';
import { isJsonObject, parseJson, REQUEST_BUDGET } from '../../../protocol/json.js';
import { requireReadable } from '../../../protocol/oip/framing.js';
import { conform, type Schema } from '../../../protocol/schema.js';
import type { Job } from './job.js';

/**
 * The words from which other servers (text-embeddings-inference, vLLM, SGLang, Ollama, llama.cpp,
 * Infinity, NIM, Cohere, Jina, Voyage, Gemini, transformers' pipelines) name the fields that change
 * an answer. Callers also send fields of their own, such as a trace id, which change nothing.
 */
const CHANGES_THE_ANSWER =
  /trunc|dimension|normali[sz]|prompt|prefix|instruct|pool|token|chunk|precision|quantiz|activation|aggregat|matryoshka|endian|softmax|function_to|lora|adapter|template|kwargs|modality|(?:^|_)(?:task|type|types|dtype|dim|dims|format|encoding|max|top|title|options|messages|images?|audio|video|texts?|query|documents|labels|raw|stride|padding|sparse|dense|colbert|multivector|multi|output|offset|embd|embed|extra|additional)(?:_|$)/;
/** MLServer's clients send this one with every request. */
const HARMLESS = ['content_type', 'binary_data_output', 'headers'];

/** Refuses a field that is not `applied`, and that would change the answer elsewhere. */
export function refuseForeignFields(fields: object, applied: readonly string[] = []): void {
  for (const [name, value] of Object.entries(fields)) {
    if (value === null || applied.includes(name) || HARMLESS.includes(name)) continue;
    const words = name
      .slice(0, 256)
      .replace(/(?<=[a-z])(?=[A-Z])|-/g, '_')
      .toLowerCase();
    if (CHANGES_THE_ANSWER.test(words)) throw notApplied(name);
  }
}

/** Refuses every field that is not `applied`. */
export function refuseOtherFields(fields: object, applied: readonly string[]): void {
  for (const [name, value] of Object.entries(fields))
    if (value !== null && !applied.includes(name) && !name.startsWith(SALT_FIELD))
      throw notApplied(name);
}

function notApplied(name: string): Error {
  return new Error(
    `Airlock does not apply the field ${JSON.stringify(name.slice(0, 64))}, and will not answer as if it had; leave it out`,
  );
}

/** The host picks the path, so no body may be valid for two operations. */
export const sharedFields = {
  model: v.nullish(v.string()),
  truncate: v.nullish(v.boolean('expected true, to cut a text that is too long, or false'), true),
  inputs: v.optional(v.null('it belongs to the Open Inference Protocol')),
};

/** Reads the body of a call under /v1. `kind` names the call, and `check` is shown its fields. */
export function parseCall<T extends { model?: string | null | undefined }>(
  { body, maxNesting, name }: Job,
  kind: string,
  schema: Schema<T>,
  check: (fields: object) => void,
): T {
  let request: T;
  try {
    requireReadable(body);
    const json = parseJson(body, maxNesting, REQUEST_BUDGET);
    request = conform(schema, json);
    if (isJsonObject(json)) check(json);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `not ${kind} request: ${messageOf(cause)}`, { cause });
  }
  if ((request.model ?? name) === name) return request;
  const asked = JSON.stringify(request.model?.slice(0, 128));
  throw new InputError('NOT_FOUND', `this enclave serves the model "${name}", not ${asked}`);
}
