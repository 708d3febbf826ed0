// Turns the parts of an HTTP request into typed values.
import type { IncomingMessage } from 'node:http';
import { fromHex } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { MAX_SIZE } from '../../protocol/mmr/indices.js';
import { conform, hexBytes } from '../../protocol/schema.js';

const WHOLE_BYTES = /^(?:[0-9a-f]{2})*$/i;

export function hexInput(
  name: string,
  text: unknown,
  size: { min: number; max: number },
): Uint8Array {
  try {
    // The schema is made only to word a fault.
    const bytes = typeof text === 'string' && WHOLE_BYTES.test(text) ? fromHex(text) : undefined;
    if (bytes && bytes.length >= size.min && bytes.length <= size.max) return bytes;
    return conform(hexBytes(size.min, size.max), text);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `${name}: ${messageOf(cause)}`, { cause });
  }
}

/** A header that is sent twice arrives joined by a comma, and so is refused as not hex. */
export function hexHeader(
  request: IncomingMessage,
  name: string,
  size: { min: number; max: number },
): Uint8Array | undefined {
  const text = request.headers[name.toLowerCase()];
  return text === undefined ? undefined : hexInput(name, text, size);
}

export function uint64Input(name: string, text: string): bigint {
  if (/^\d{1,20}$/.test(text) && BigInt(text) <= MAX_SIZE) return BigInt(text);
  throw new InputError('BAD_REQUEST', `${name} must be a whole number below 2^64`);
}

export function uint64Query(query: URLSearchParams, name: string): bigint | undefined {
  const text = query.get(name);
  return text === null ? undefined : uint64Input(name, text);
}

export function pathSegment(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch (cause) {
    throw new InputError('BAD_REQUEST', 'the path is not valid percent-encoding', { cause });
  }
}
