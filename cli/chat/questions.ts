// Where a conversation's questions come from: a terminal, or a line each from a pipe.
import { createInterface } from 'node:readline';
import { InputError } from '../../protocol/errors.js';
import { MAX_REQUEST_BYTES } from '../../protocol/http.js';
import { encodingOf } from '../../verifier/text.js';
import { readChunks } from '../io/input.js';

/** A terminal in raw mode sends no signal, so `interrupt` hears of Ctrl-C. */
export async function* typedLines(interrupt: () => void): AsyncGenerator<string> {
  // The prompt is no part of the answers, which may be going to a file.
  const terminal = createInterface({ input: process.stdin, output: process.stderr, prompt: '> ' });
  let closed = false;
  terminal.on('SIGINT', interrupt).once('close', () => {
    closed = true;
  });
  try {
    terminal.prompt();
    for await (const line of terminal) {
      yield line;
      if (!closed) terminal.prompt();
    }
    process.stderr.write('\n');
  } finally {
    terminal.close();
  }
}

/** Gives each line as it comes, so that a program can wait for one answer before it asks again. */
export async function* pipedLines(): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let line = '';
  const decode = (bytes?: Uint8Array): string => {
    try {
      decoder ??= new TextDecoder(encodingOf(bytes ?? new Uint8Array()), { fatal: true });
      const text = decoder.decode(bytes, { stream: bytes !== undefined });
      if (!text.includes('\0')) return text;
    } catch {
      // Named below.
    }
    throw new InputError('FILE_UNREADABLE', 'standard input is not text in UTF-8 or UTF-16');
  };
  const unmarked = (text: string): string => text.replace(/^\uFEFF+/, '');
  for await (const chunk of readChunks('-')) {
    const lines = (line + decode(chunk)).split(/[\r\n]/);
    line = lines.pop() ?? '';
    yield* lines.map(unmarked);
    if (line.length > MAX_REQUEST_BYTES)
      throw new InputError(
        'TOO_LARGE',
        `a line of standard input is over ${MAX_REQUEST_BYTES} bytes`,
      );
  }
  yield unmarked(line + decode());
}
