// Turns the parts of an HTTP request into typed values. No error here quotes a body.
import type { IncomingMessage } from 'node:http';
import { InputError, messageOf } from '../../protocol/errors.js';
import { MAX_SIZE } from '../../protocol/mmr/indices.js';
import { conform, hexBytes } from '../../protocol/schema.js';

export function readBody(request: IncomingMessage, limit: number): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    // The rest of a long body is read and dropped, so that the sender gets to see the refusal.
    const refuse = (): void => {
      chunks.length = 0;
      request.removeAllListeners('data').resume();
      reject(new InputError('TOO_LARGE', `the request body is over ${limit} bytes`));
    };
    request
      .on('data', (chunk: Buffer) => {
        length += chunk.length;
        if (length > limit) refuse();
        else chunks.push(chunk);
      })
      .on('end', () => resolve(Buffer.concat(chunks)))
      .on('error', (cause) =>
        reject(new InputError('BAD_REQUEST', 'the request body was cut short', { cause })),
      );
    if (Number(request.headers['content-length']) > limit) refuse();
  });
}

export function hexInput(
  name: string,
  text: unknown,
  size: { min: number; max: number },
): Uint8Array {
  try {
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
