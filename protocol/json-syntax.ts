// Where JSON goes wrong. Engines differ on whether they say so, and they quote the text, which may
// be a secret. This runs only after a failure, in one pass, and quotes nothing.

export interface JsonFault {
  at: number;
  message: string;
}

const SPACE = /[ \t\r\n]*/y;
const SCALAR = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
/** All but a quote, a backslash and a control character. */
const PLAIN = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** The first break of JSON's grammar, if there is one up to the place `end`. */
export function syntaxFault(text: string, end: number = text.length): JsonFault | undefined {
  const closers: string[] = [];
  let at = 0;
  const match = (pattern: RegExp): boolean => {
    pattern.lastIndex = at;
    const found = pattern.test(text);
    if (found) at = pattern.lastIndex;
    return found;
  };
  const take = (char: string | undefined): boolean => {
    if (text.charCodeAt(at) <= 32) match(SPACE);
    const found = char !== undefined && text[at] === char;
    if (found) at++;
    return found;
  };
  const closeString = (): boolean => {
    do match(PLAIN);
    while (match(ESCAPE));
    return text[at] === '"' && take('"');
  };
  const expected = (what: string): JsonFault | undefined =>
    at > end
      ? undefined
      : { at, message: `expected ${what}${at < text.length ? '' : ', but the text ends'}` };
  const badString = (): JsonFault | undefined =>
    expected(text[at] === '\\' ? 'an escape such as \\\\ or \\n' : 'a closing quote');

  while (at <= end) {
    if (closers.at(-1) === '}') {
      if (!take('"')) return expected('a name in double quotes');
      if (!closeString()) return badString();
      if (!take(':')) return expected('":"');
    }
    const closer = take('{') ? '}' : take('[') ? ']' : undefined;
    if (closer !== undefined) {
      if (!take(closer) && closers.push(closer)) continue;
    } else if (take('"')) {
      if (!closeString()) return badString();
    } else if (!match(SCALAR)) return expected('a value');
    while (take(closers.at(-1))) closers.pop();
    if (closers.length === 0) return at < text.length ? expected('nothing more') : undefined;
    if (!take(',')) return expected(`"," or "${closers.at(-1)}"`);
  }
  return undefined;
}

/** Lines and columns count from 1, as in an editor. */
export function describeFault(text: string, { at, message }: JsonFault): string {
  let [line, start] = [1, 0];
  for (let place = 0; place < at; place++) {
    if (text[place] === '\n' || (text[place] === '\r' && text[place + 1] !== '\n')) {
      line++;
      start = place + 1;
    }
  }
  return `line ${line}, column ${at - start + 1}: ${message}`;
}
