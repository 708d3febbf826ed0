import { parseWitnessPolicy, type WitnessPolicy } from '../../protocol/tlog/policy.js';
import { decodeText, readBytes } from './input.js';

/** A comment may hold any bytes, so a file that is not text is given to the parser as it is. */
export async function readWitnessPolicy(path: string): Promise<WitnessPolicy> {
  const bytes = await readBytes(path);
  return parseWitnessPolicy(decodeText(bytes) ?? bytes, `the witness policy ${path}`);
}
