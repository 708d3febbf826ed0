// A stream's proof comes after its last frame. It is the headers that a whole answer would have had,
// as JSON in the body, since nginx drops HTTP's own trailers.
import * as v from 'valibot';
import { concat, uint32be, utf8 } from '../bytes.js';
import { parseAs } from '../errors.js';
import { parseJson } from '../json.js';
import { conform } from '../schema.js';

/** The value of the request header that asks for it. A stock EHBP client would take it for a chunk. */
export const TRAILER_WANTED = 'proof';
export const MAX_TRAILER_BYTES = 1 << 16;

const headersSchema = v.record(v.string(), v.string());

/** In an encrypted body an empty chunk marks its start. In a plain one it is a comment. */
export function encodeTrailer(headers: Record<string, string>, encrypted: boolean): Uint8Array {
  const json = JSON.stringify(headers);
  return encrypted ? concat(uint32be(0), utf8(json)) : utf8(`: airlock-proof ${json}\n\n`);
}

/** Takes what follows the empty chunk. */
export function decodeTrailer(bytes: Uint8Array): Headers {
  return parseAs(
    'RESPONSE_MALFORMED',
    "the stream's proof",
    () => new Headers(conform(headersSchema, parseJson(bytes))),
  );
}
