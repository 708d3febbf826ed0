// Evidence as other tools save it. What is not recognised as some other form goes to the verifier,
// so that damaged evidence is still rejected.
import * as v from 'valibot';
import { base64url, toHex, utf8 } from '../../protocol/bytes.js';
import { decodeCbor } from '../../protocol/cbor.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { isJsonObject, type JsonValue, parseJson } from '../../protocol/json.js';
import { byteArray, bytes as byteString, cborObject } from '../../protocol/schema.js';
import { platformOf } from '../../verifier/lone-evidence.js';
import { decodeText } from '../../verifier/text.js';
import { decodeBinary } from './decode.js';

export interface SavedEvidence {
  bytes: Uint8Array;
  /** Its place in a JSON file, the rest of which no signature covers. */
  member?: string;
}

const MEMBER =
  /(?:quote|attestation|attestationreport|document|doc|token|jwt|evidence)(?:hex|b64|base64|bytes|raw)?$/;
/** How a quote or a document begins, in hex or base64. */
const ENCODED_START = /^"?(?:(?:0x)?(?:0[45]000200|(?:d2)?8444a1)|B[AQ]ACA|hESh|0oRE)/i;

const TEXT_FORMS: [RegExp, string][] = [
  [/^header\s*:?\s*[{<]/, "go-tdx-guest's textproto; save the quote with -outform bin"],
  [/^-----BEGIN CERTIFICATE/, 'a certificate; give the evidence itself'],
  [/^0{7,8}:? +[\da-f]{2}/, 'a hex dump with offsets; save it with xxd -p'],
  [/^(?:b['"]|\{')/, 'a value as Python prints it; save it as JSON or hex'],
];
/** By the first bytes in hex, and the length if the form has only one. */
const BINARY_FORMS: [start: RegExp, form: string, length?: number][] = [
  [/^0a..080[45]1002188101/, "go-tdx-guest's protobuf; save the quote with -outform bin"],
  [/^1f8b08|^504b0304/, 'a gzip or zip archive; unpack it'],
  [/^81/, 'a TD report, which only its own machine can check; ask for a quote', 1024],
  [/^0[2-5]000000/, 'an AMD SEV-SNP report, which is not supported', 1184],
  [/^(?:a9|bf)696d6f64756c655f6964/, "a Nitro document's payload, without its signature"],
];

const nsmAnswer = cborObject(
  v.object({ Attestation: cborObject(v.object({ document: byteString() })) }),
);
const keyIdHeader = v.object({
  alg: v.picklist(['RS256', 'PS384']),
  kid: v.string(),
  x5c: v.optional(v.never()),
});

/** Throws an InputError that names a form which it cannot read. */
export function findEvidence(file: Uint8Array): SavedEvidence {
  const text = printable(file)?.trim() ?? '';
  const form = TEXT_FORMS.find(([start]) => start.test(text))?.[1];
  if (form !== undefined) throw unreadable(form);
  const bytes = decode(file);
  const json = printable(bytes) ?? '';
  const found = /^\s*[{[]/.test(json) ? inJson(json) : { bytes };
  if (found.bytes === file && text !== '' && !ENCODED_START.test(text))
    throw unreadable('text, but not hex, base64, JSON or a token');
  return { ...found, bytes: unwrap(found.bytes) };
}

function printable(bytes: Uint8Array): string | undefined {
  const text = decodeText(bytes);
  return text === undefined || /[^\P{Cc}\s]/u.test(text) ? undefined : text;
}

/** A token is text, which an editor or a shell may have wrapped or encoded anew. */
function decode(bytes: Uint8Array): Uint8Array {
  const token = decodeText(bytes)
    ?.replace(/\s/g, '')
    .replace(/^"(.*)"$/, '$1')
    .replace(/^(?:Authorization:)?Bearer/i, '');
  return token?.startsWith('eyJ') && token.includes('.') ? utf8(token) : decodeBinary(bytes);
}

function inJson(text: string): SavedEvidence {
  let json: JsonValue;
  try {
    json = parseJson(text);
  } catch (cause) {
    throw unreadable(`broken JSON: ${messageOf(cause)}`);
  }
  const list = v.safeParse(byteArray, json);
  if (list.success) return { bytes: list.output };
  if (isJsonObject(json) && json.format === 'airlock-bundle')
    throw unreadable('a bundle; check it with airlock verify');
  const named = members(json, []);
  // dstack puts a format of its own beside the quote. A damaged quote is never passed over.
  const likely = named.filter(
    ({ bytes, member = '' }) => platformOf(bytes) || /quote/i.test(member),
  );
  const found = likely.length > 0 ? likely : named;
  const [first] = found;
  if (first === undefined) {
    throw unreadable(
      /"(?:pcrs|mr_?td)"/i.test(text)
        ? 'JSON of decoded fields, without the bytes that were signed'
        : 'JSON with no "quote", "document", "attestation" or "token" in hex or base64',
    );
  }
  const other = found.find(({ bytes }) => Buffer.compare(bytes, first.bytes) !== 0);
  if (other === undefined) return first;
  throw unreadable(`JSON with evidence in both "${first.member}" and "${other.member}"; give one`);
}

function members(json: JsonValue | undefined, path: string[]): SavedEvidence[] {
  const name = path.findLast((step) => !/^\d+$/.test(step)) ?? '';
  if (MEMBER.test(name.replace(/[_-]/g, '').toLowerCase())) {
    const member = path.join('.').slice(0, 128);
    if (typeof json === 'string' && json !== '')
      return [{ bytes: attempt(() => decode(utf8(json))) ?? utf8(json), member }];
    // Node writes a Buffer in this way.
    const list = v.safeParse(byteArray, isJsonObject(json) ? json.data : json);
    if (list.success) return [{ bytes: list.output, member }];
  }
  if (typeof json !== 'object' || json === null) return [];
  return Object.entries(json).flatMap(([step, value]) => members(value, [...path, step]));
}

function unwrap(bytes: Uint8Array): Uint8Array {
  const start = toHex(bytes.subarray(0, 16));
  const form = BINARY_FORMS.find(
    ([pattern, , length = bytes.length]) => pattern.test(start) && length === bytes.length,
  );
  if (form !== undefined) throw unreadable(form[1]);
  const header = (): JsonValue =>
    parseJson(base64url.decode(decodeText(bytes)?.split('.', 1)[0] ?? ''));
  if (platformOf(bytes) === 'confidential-space' && v.is(keyIdHeader, attempt(header)))
    throw unreadable('an OIDC token, whose key is online; ask for the token_type PKI');
  const answer = v.safeParse(nsmAnswer, bytes[0] === 0xa1 && attempt(() => decodeCbor(bytes)));
  return answer.success ? answer.output.Attestation.document : bytes;
}

/** The verifier names the fault in what does not parse. */
function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

function unreadable(form: string): InputError {
  return new InputError('FILE_UNREADABLE', `cannot read this as evidence: it is ${form}`);
}
