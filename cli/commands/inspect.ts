import { describe } from '../../verifier/describe.js';
import { decodeBinary, decodeText, readBytes } from '../io/input.js';
import { printJson } from '../io/output.js';

export async function run(file: string): Promise<number> {
  const bytes = await readBytes(file);
  const text = decodeText(bytes);
  printJson(describe(text?.trimStart().startsWith('{') ? text : decodeBinary(bytes)));
  return 0;
}
