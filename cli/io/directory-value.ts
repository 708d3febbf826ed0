import { base64, fromUtf8 } from '../../protocol/bytes.js';

/** A value as lines for a terminal: its text, or base64 if it is not text. */
export function valueLines(value: Uint8Array): string[] {
  try {
    const text = fromUtf8(value);
    if (!/[^\P{Cc}\s]/u.test(text)) return text.replace(/\r?\n$/, '').split(/\r?\n/);
  } catch {
    // Not UTF-8, so it is shown as base64.
  }
  return [`(base64) ${base64.encode(value)}`];
}
