// OpenAI's API names the model in the body. The relay reads it before its policy has decided, so it
// builds nothing of the rest. What is wrong with a body is for the enclave to say.
import { parseJson } from '../../protocol/json.js';

const [QUOTE, BACKSLASH] = [0x22, 0x5c];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [0x7b, 0x7d, 0x5b, 0x5d];
const MEMBER = /^"model"\s*:\s*("(?:[^"\\]|\\.)*")/;
const MEMBER_BYTES = 2048;

export function modelNamedIn(bytes: Uint8Array): string | undefined {
  const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  let [depth, strings] = [0, 0];
  for (let at = 0; at < body.length; at++) {
    const byte = body[at];
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++;
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--;
    else if (byte === QUOTE) {
      if (depth === 1) {
        // No request has this many fields.
        if (++strings > 1024) return undefined;
        const [, name] = MEMBER.exec(body.toString('utf8', at, at + MEMBER_BYTES)) ?? [];
        if (name !== undefined) return textIn(name);
      }
      // Byte by byte, which has no worst case.
      for (at++; at < body.length && body[at] !== QUOTE; ) at += body[at] === BACKSLASH ? 2 : 1;
    }
  }
  return undefined;
}

function textIn(json: string): string | undefined {
  try {
    return parseJson(json) as string;
  } catch {
    return undefined;
  }
}
