import { fromUtf8, toHex } from '../bytes.js';
import { InputError } from '../errors.js';
import { MAX_LABEL_LENGTH } from './structures.js';

/** A label for a message: quoted and escaped if it is text, and otherwise in hex. */
export function describeLabel(label: Uint8Array): string {
  try {
    return JSON.stringify(fromUtf8(label));
  } catch {
    return `0x${toHex(label)}`;
  }
}

export function checkLabel(label: Uint8Array): void {
  if (label.length <= MAX_LABEL_LENGTH) return;
  const problem = `a label has at most ${MAX_LABEL_LENGTH} bytes, and this has ${label.length}`;
  throw new InputError('USAGE', problem);
}
