// The binary tensor extension: a JSON object, then the tensors' bytes. HTTP gives the boundary in a
// header, which the host could change. So Airlock finds it in the body, which the receipt covers.
import * as v from 'valibot';
import { InputError } from '../errors.js';
import { parseExactJson } from '../exact-json.js';
import { HEADERS } from '../http.js';
import { type JsonBudget, REQUEST_BUDGET } from '../json.js';
import { uint } from '../schema.js';

const [QUOTE, BACKSLASH, OPEN, CLOSE] = [0x22, 0x5c, 0x7b, 0x7d];
const WHITESPACE = new Set([0x20, 0x09, 0x0a, 0x0d]);

/** The length of the JSON object that starts `body`; all of `body` if no object ends in it. */
export function jsonLength(body: Uint8Array): number {
  let depth = 0;
  for (let at = 0; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) {
      at = closingQuote(body, at);
    } else if (byte === OPEN) depth++;
    else if (byte === CLOSE && --depth === 0) return at + 1;
  }
  return body.length;
}

/** The place of the quote that closes the string at `start`, or else the end of `body`. */
function closingQuote(body: Uint8Array, start: number): number {
  for (let at = body.indexOf(QUOTE, start + 1); at >= 0; at = body.indexOf(QUOTE, at + 1)) {
    let escapes = 0;
    while (body[at - 1 - escapes] === BACKSLASH) escapes++;
    if (escapes % 2 === 0) return at;
  }
  return body.length;
}

export interface Message {
  json: unknown;
  /** Everything after the JSON object. */
  tail: Uint8Array;
}

/** Names the two faults that a JSON parser would describe badly. */
export function requireReadable(body: Uint8Array): void {
  if (body.length === 0) throw new Error('the body is empty');
  if (body[0] === 0x1f && body[1] === 0x8b)
    throw new Error('the body is compressed with gzip; send it uncompressed');
}

export function splitMessage(body: Uint8Array, maxDepth?: number, budget?: JsonBudget): Message {
  requireReadable(body);
  const length = jsonLength(body);
  const json = parseExactJson(body.subarray(0, length), maxDepth, budget);
  return { json, tail: body.subarray(length) };
}

/** A request comes from anyone, so it is read within a budget. */
export function splitRequest(body: Uint8Array, maxDepth?: number): Message {
  return splitMessage(body, maxDepth, REQUEST_BUDGET);
}

/** The last `size` bytes of `tail`. Only white space, such as a file's last newline, may precede them. */
export function binaryPart(tail: Uint8Array, size: number): Uint8Array {
  const start = tail.length - size;
  if (start >= 0 && tail.subarray(0, start).every((byte) => WHITESPACE.has(byte))) {
    return tail.subarray(start);
  }
  throw new Error(
    `${tail.length} bytes follow the JSON, but its binary_data_size asks for ${size}`,
  );
}

/** The HTTP headers of a response that has binary tensors. */
export function binaryHeaders(response: Uint8Array): Record<string, string> | undefined {
  const length = jsonLength(response);
  if (length === response.length) return undefined;
  return { 'Content-Type': 'application/octet-stream', [HEADERS.jsonLength]: String(length) };
}

const sizesSchema = v.object({
  inputs: v.array(
    v.object({ parameters: v.nullish(v.object({ binary_data_size: v.optional(uint) })) }),
  ),
});

/** Refuses a request whose sender puts the boundary elsewhere than the enclave will. */
export function checkJsonLength(body: Uint8Array, header: string | string[] | null = null): void {
  if (header === null) return;
  let json: unknown;
  try {
    json = splitRequest(body).json;
  } catch (cause) {
    const message = `a body with ${HEADERS.jsonLength} must start with JSON that can be read`;
    throw new InputError('BAD_REQUEST', message, { cause });
  }
  // Naming any other fault is left to the enclave.
  if (!v.is(sizesSchema, json)) return;
  const size = json.inputs.reduce(
    (sum, { parameters }) => sum + (parameters?.binary_data_size ?? 0),
    0,
  );
  if (Number(header) === body.length - size) return;
  throw new InputError(
    'BAD_REQUEST',
    `${HEADERS.jsonLength} and the inputs' binary_data_size do not add up to the body's ${body.length} bytes`,
  );
}
