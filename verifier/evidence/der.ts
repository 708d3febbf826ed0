// As much of DER (X.690) as certificates and CRLs use. A schema library takes longer to parse one
// certificate than a whole TDX verification takes with this. Every function throws a plain error.
import { fromUtf8 } from '../../protocol/bytes.js';
import { parseTime } from '../../protocol/time.js';

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  oid: 0x06,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  explicit0: 0xa0,
  explicit3: 0xa3,
} as const;

export interface Der {
  tag: number;
  /** With the tag and the length. */
  bytes: Uint8Array;
  content: Uint8Array;
}

/** What destructuring a list of elements gives. */
type Element = Der | undefined;

/** Reads the one element that fills `bytes`. */
export function readDer(bytes: Uint8Array): Der {
  const element = readAt(bytes, 0);
  if (element.bytes.length !== bytes.length) throw new Error('bytes follow its end');
  return element;
}

function readAt(bytes: Uint8Array, start: number): Der {
  const [tag, first] = [bytes[start], bytes[start + 1]];
  if (tag === undefined || first === undefined) throw new Error('it ends early');
  if ((tag & 0x1f) === 0x1f) throw new Error('it has a tag of several bytes');
  const contentStart = start + 2 + (first < 0x80 ? 0 : first - 0x80);
  const length = first < 0x80 ? first : bigEndian(bytes.subarray(start + 2, contentStart));
  if (first >= 0x80 && (length < 0x80 || bytes[start + 2] === 0)) {
    throw new Error('it has a length that is not in its shortest form');
  }
  const end = contentStart + length;
  if (end > bytes.length) throw new Error('it ends early');
  return { tag, bytes: bytes.subarray(start, end), content: bytes.subarray(contentStart, end) };
}

export function tagged(element: Element, tag: number): Der {
  if (element?.tag === tag) return element;
  throw new Error(`an element with the tag 0x${tag.toString(16)} is missing`);
}

export function children(element: Element, tag: number = TAG.sequence): Der[] {
  const { content } = tagged(element, tag);
  const found: Der[] = [];
  for (let at = 0; at < content.length; ) {
    const child = readAt(content, at);
    found.push(child);
    at += child.bytes.length;
  }
  return found;
}

/** Removes and gives the first of `elements` if it has one of `tags`. */
export function takeIf(elements: Der[], ...tags: number[]): Element {
  return tags.some((tag) => elements[0]?.tag === tag) ? elements.shift() : undefined;
}

export function readBoolean(element: Element): boolean {
  const { content } = tagged(element, TAG.boolean);
  if (content.length !== 1) throw new Error('it has a boolean that is not one byte');
  return content[0] !== 0;
}

export function readUint(element: Element): number {
  const { content } = tagged(element, TAG.integer);
  const [first = 0x80] = content;
  if (first >= 0x80 || content.length > 4) throw new Error('it has a number out of range');
  return bigEndian(content);
}

/** A bit string of whole bytes, such as a key or a signature. */
export function readBits(element: Element): Uint8Array {
  const { content } = tagged(element, TAG.bitString);
  if (content[0] !== 0) throw new Error('it has a bit string with unused bits');
  return content.subarray(1);
}

/** In dotted form. */
export function readOid(element: Element): string {
  const { content } = tagged(element, TAG.oid);
  if ((content.at(-1) ?? 0x80) >= 0x80) throw new Error('it has an unfinished identifier');
  let text = '';
  let arc = 0;
  for (const byte of content) {
    arc = arc * 128 + (byte & 0x7f);
    if (byte >= 0x80) continue;
    const top = Math.min(2, Math.floor(arc / 40));
    text += text === '' ? `${top}.${arc - 40 * top}` : `.${arc}`;
    arc = 0;
  }
  return text;
}

/** RFC 5280 section 4.1.2.5: whole seconds in UTC, and two-digit years from 1950 to 2049. */
export function readTime(element: Element): number {
  const short = element?.tag === TAG.utcTime;
  const text = fromUtf8(tagged(element, short ? TAG.utcTime : TAG.generalizedTime).content);
  const century = text < '50' ? '20' : '19';
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(short ? century + text : text);
  const time = parts && parseTime(`${parts.slice(1, 4).join('-')}T${parts.slice(4).join(':')}Z`);
  if (typeof time !== 'number') throw new Error('it has a time that is not one');
  return time;
}

function bigEndian(bytes: Uint8Array): number {
  return bytes.reduce((value, byte) => value * 256 + byte, 0);
}
