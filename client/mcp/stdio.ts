// MCP's stdio transport: one JSON-RPC message a line.
import type { Readable, Writable } from 'node:stream';
import { InputError } from '../../protocol/errors.js';

const MAX_LINE_BYTES = 64 << 20;
const NEWLINE = 0x0a;

export interface Peer {
  input: Readable;
  output: Writable;
}

/** Gives each line without its newline. A line over the limit ends the stream with an error. */
export async function* lines(input: Readable): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  let length = 0;
  for await (let chunk of input as AsyncIterable<Buffer>) {
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
      yield Buffer.concat([...parts, chunk.subarray(0, end)]);
      [parts, length, chunk] = [[], 0, chunk.subarray(end + 1)];
    }
    parts.push(chunk);
    length += chunk.length;
    if (length > MAX_LINE_BYTES) {
      throw new InputError('TOO_LARGE', `an MCP message is over ${MAX_LINE_BYTES} bytes`);
    }
  }
  if (length > 0) yield Buffer.concat(parts);
}

/** One write, so that lines never interleave. It waits for a slow reader, and not for one who has gone. */
export function writeLine(output: Writable, line: string | Uint8Array): Promise<void> {
  const bytes = Buffer.concat([Buffer.from(line), Uint8Array.of(NEWLINE)]);
  return new Promise((resolve) => output.write(bytes, () => resolve()));
}
