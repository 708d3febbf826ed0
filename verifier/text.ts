// Text on its way from people's files and to their screens, for the command and the pages alike.

export const MAX_FILE_BYTES = 128 << 20;

/** UTF-8 or UTF-16, with or without a byte-order mark. Gives undefined for anything else. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const [first, second, third, fourth] = bytes;
  // UTF-32 would pass for either, with a NUL after each character.
  if ((third === 0 && fourth === 0) || (first === 0 && second === 0)) return undefined;
  try {
    // A tool that adds a mark does not always look for one first.
    return new TextDecoder(encodingOf(bytes), { fatal: true })
      .decode(bytes)
      .replace(/^\uFEFF+/, '');
  } catch {
    return undefined;
  }
}

/** Told from a text's first two bytes. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** A proof's own text could otherwise move the cursor, start a line, or reverse the direction. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
