// Reads a signed answer only if it is spelled as an enclave spells it. Two readers could take another
// spelling, such as a repeated member or a number with more digits than it holds, for two answers.
import { equal, fromUtf8, utf8 } from '../../protocol/bytes.js';
import { parseAs } from '../../protocol/errors.js';
import { parseExactJson, stringifyExactJson } from '../../protocol/exact-json.js';
import { jsonLength, type Message } from '../../protocol/oip/framing.js';

const [SPACE, CLOSE] = [0x20, 0x7d];

export function malformedIf<T>(read: () => T): T {
  return parseAs('RESPONSE_MALFORMED', 'the signed answer', read);
}

export function readWritten(text: Uint8Array): unknown {
  return malformedIf(() => {
    const json = parseExactJson(fromUtf8(text));
    if (equal(utf8(stringifyExactJson(json)), text)) return json;
    throw new Error('its JSON is not spelled as an enclave spells it');
  });
}

/**
 * A whole response: an object with spaces before its last brace, and perhaps binary tensors. The
 * spaces are not counted, since releases differ in them.
 */
export function readPadded(response: Uint8Array): Message {
  const length = jsonLength(response);
  const json = response.subarray(0, length);
  if (json.at(-1) !== CLOSE) return { json: readWritten(json), tail: response.subarray(length) };
  let end = length - 1;
  while (json[end - 1] === SPACE) end--;
  const unpadded = Buffer.concat([json.subarray(0, end), Uint8Array.of(CLOSE)]);
  return { json: readWritten(unpadded), tail: response.subarray(length) };
}
