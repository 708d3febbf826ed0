// What all responses share.
import { utf8 } from '../../../protocol/bytes.js';
import { InputError } from '../../../protocol/errors.js';
import { MAX_RESPONSE_BYTES, OPERATION_FIELD, SALT_FIELD } from '../../../protocol/http.js';

/** The digits of a count or an index. */
export const COUNT_WIDTH = 10;

export interface ResponseHead {
  name: string;
  version: string;
  path: string;
  salt: string;
}

export function parametersOf({ salt, path }: ResponseHead): Record<string, string> {
  return { [SALT_FIELD]: salt, [OPERATION_FIELD]: path };
}

/** Adds a member whose value is JSON already. */
export function withMember(object: object, name: string, json: string): string {
  return `${JSON.stringify(object).slice(0, -1)},"${name}":${json}}`;
}

/**
 * The host sees a response's length, and "spam" is longer than "ham". `padding` spaces before the
 * object's last brace make the length depend on the shapes alone.
 */
export function assemble(
  json: string,
  padding: number,
  binary: readonly Uint8Array[] = [],
): Uint8Array {
  const text = utf8(`${json.slice(0, -1)}${' '.repeat(padding)}}`);
  const response = binary.length === 0 ? text : Buffer.concat([text, ...binary]);
  checkSize(response.length);
  return response;
}

/** The longest that one of these is in JSON. */
export function widthOf(texts: readonly string[]): number {
  return texts.reduce((most, text) => Math.max(most, Buffer.byteLength(JSON.stringify(text))), 0);
}

export function checkSize(bytes: number): void {
  if (bytes <= MAX_RESPONSE_BYTES) return;
  throw new InputError(
    'TOO_LARGE',
    `the response would be over ${MAX_RESPONSE_BYTES} bytes; ask for less, or for binary data`,
  );
}
