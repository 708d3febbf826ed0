// Reads a client's message so strictly that no server can take it for another one.
import * as v from 'valibot';
import { MAX_TOOL_NAME } from '../../protocol/acta/reported.js';
import { fromUtf8 } from '../../protocol/bytes.js';
import { messageOf } from '../../protocol/errors.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import { isJsonObject, type JsonObject, parseJson } from '../../protocol/json.js';
import { conform } from '../../protocol/schema.js';

export const RPC = {
  parseError: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internalError: -32603,
} as const;

export type Id = string | number | null;

export interface Message {
  /** A notification has none. */
  id?: Id | undefined;
  /** A response has none. */
  method?: string | undefined;
  params?: JsonObject | undefined;
  call?: ToolCall | undefined;
  /** What to pass on. */
  text: string;
}

export interface ToolCall {
  name: string;
  arguments: JsonObject;
}

/** A message that is answered with an error and goes no further. */
export interface Unreadable {
  id: Id;
  code: number;
  fault: string;
}

const object = v.custom<JsonObject>(isJsonObject, 'expected an object');
const id = v.union([v.string(), v.number(), v.null()]);

// Strict, since Go's JSON reader would take a member "Method" for the method.
const messageSchema = v.strictObject({
  jsonrpc: v.literal('2.0'),
  id: v.optional(id),
  method: v.optional(v.pipe(v.string(), v.regex(/^[!-~]+$/, 'expected printable ASCII'))),
  params: v.optional(object),
  result: v.optional(v.unknown()),
  error: v.optional(v.unknown()),
});

const callSchema = v.object({
  name: v.pipe(v.string(), v.regex(/^[^\p{C}]+$/u, 'expected a name'), v.maxLength(MAX_TOOL_NAME)),
  arguments: v.nullish(object, {}),
});

/** Gives undefined for a blank line. */
export function readMessage(line: Uint8Array): Message | Unreadable | undefined {
  let json: unknown;
  let code: number = RPC.parseError;
  try {
    const text = fromUtf8(line).trim();
    if (text === '') return undefined;
    json = parseJson(text);
    code = RPC.invalidRequest;
    if (Array.isArray(json)) throw new Error('batches are not supported');
    const message = conform(messageSchema, json);
    code = RPC.invalidParams;
    const call =
      message.method?.toLowerCase() === 'tools/call' ? readCall(message.params) : undefined;
    // In JSON a carriage return is only space. Python's readers would start a new message there.
    return { ...message, call, text: text.replaceAll('\r', ' ') };
  } catch (error) {
    const known = isJsonObject(json) && v.is(id, json.id) ? json.id : null;
    return { id: known, code, fault: messageOf(error) };
  }
}

function readCall(params: JsonObject = {}): ToolCall {
  const lookalike = Object.keys(params).find(
    (name) => /^(?:name|arguments)$/iu.test(name) && !Object.hasOwn(callSchema.entries, name),
  );
  if (lookalike !== undefined) throw new Error(`unknown field "${lookalike}"`);
  return conform(callSchema, params);
}

export function result(id: Id, value: object): string {
  return stringifyExactJson({ jsonrpc: '2.0', id, result: value });
}

export function failure(id: Id, code: number, message: string, data?: object): string {
  return JSON.stringify({ jsonrpc: '2.0', id, error: { code, message, data } });
}

/** A failure that the calling model gets to read. */
export function toolError(text: string): { content: object[]; isError: true } {
  return { content: [{ type: 'text', text }], isError: true };
}
