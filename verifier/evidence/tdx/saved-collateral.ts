// Collateral as other tools save it, put into the one layout that logs and bundles hold. Nothing
// here is trusted: the text that comes out is the text whose signature is checked, and that is read.
import * as v from 'valibot';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { ecdsaVerify } from '../../../protocol/crypto/index.js';
import { InputError, parseAs, VerificationError } from '../../../protocol/errors.js';
import {
  isJsonObject,
  type JsonObject,
  type JsonValue,
  parseJson,
} from '../../../protocol/json.js';
import { base64Bytes, byteArray, looseHexBytes } from '../../../protocol/schema.js';
import { type SignedText, signedMember } from '../../../protocol/tdx/answer.js';
import { MAX_COLLATERAL_BYTES } from '../../../protocol/tdx/collateral.js';
import { decodeText } from '../../text.js';
import { readChain } from './pck.js';

const encoded = v.union([byteArray, looseHexBytes(1), base64Bytes(1)]);
const DOCUMENTS = [
  ['tcb_info', 'tcbInfo'],
  ['qe_identity', 'enclaveIdentity'],
] as const;

/** Throws an InputError for a form that it cannot read. Damage is left for the verifier to find. */
export function standardCollateral(file: Uint8Array): Uint8Array {
  if (file.length > MAX_COLLATERAL_BYTES) return file;
  const given = fieldsOf(file);
  const fields: JsonObject = {
    pck_crl_issuer_chain: chain(given.pck_crl_issuer_chain),
    root_ca_crl: binary(given.root_ca_crl),
    pck_crl: binary(given.pck_crl),
  };
  for (const [field, member] of DOCUMENTS) {
    const issuers = chain(given[`${field}_issuer_chain`]);
    const beside = binary(given[`${field}_signature`]);
    const text = documentText(given[field], field);
    const isAnswer = typeof text === 'string' && text.includes(`"${member}"`);
    const answer = isAnswer ? signedMember(text, member) : undefined;
    if (answer && beside && beside !== toHex(answer.signature))
      throw new VerificationError(
        'COLLATERAL_MALFORMED',
        `"${field}" has two different signatures`,
      );
    fields[field] = answer ? signedText(answer, issuers) : text;
    fields[`${field}_signature`] = answer ? toHex(answer.signature) : beside;
    fields[`${field}_issuer_chain`] = issuers;
  }
  return utf8(JSON.stringify(fields));
}

function fieldsOf(file: Uint8Array): JsonObject {
  const text = decodeText(file) ?? '';
  if (text.trimStart().startsWith('-----BEGIN')) throw unreadable('is PEM, which is only one part');
  if (file.length > 0 && !/^\s*[{[]/.test(text) && file[0] !== '{'.charCodeAt(0))
    throw unreadable('is not JSON');
  const json = parseAs('COLLATERAL_MALFORMED', 'the collateral', () => parseJson(text || file));
  const outer = inSnakeCase(json);
  if ('signature' in outer && ('tcb_info' in outer || 'enclave_identity' in outer))
    throw unreadable("is one answer of Intel's service, without the other parts");
  const fields = inSnakeCase(outer.collateral ?? outer.quote_collateral ?? outer);
  if (!('tcb_info' in fields || 'qe_identity' in fields))
    throw unreadable('is JSON with neither "tcb_info" nor "qe_identity"');
  if (!('root_ca_crl' in fields || 'pck_crl' in fields))
    throw unreadable('is in the layout of early dcap-qvl, which has no revocation lists');
  if (!('pck_crl_issuer_chain' in fields) && !('tcb_info_signature' in fields))
    throw unreadable('is in a layout without "pck_crl_issuer_chain"');
  return fields;
}

/** A name that is in snake case already wins over another spelling of it. */
function inSnakeCase(json: JsonValue): JsonObject {
  if (!isJsonObject(json)) return {};
  const renamed = Object.entries(json).map(([name, value]) => [
    name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase(),
    value,
  ]);
  return { ...Object.fromEntries(renamed), ...json };
}

/** Intel's C library ends each text with a NUL, and Go and Rust write such a text as bytes. */
function asText(value: JsonValue | undefined): JsonValue | undefined {
  const isPlain = typeof value === 'string' && /^\s*[{-]/.test(value);
  const bytes = isPlain ? undefined : v.safeParse(encoded, value);
  const text = bytes?.success ? decodeText(bytes.output) : value;
  return typeof text === 'string' ? text.replace(/\0$/, '') : value;
}

/** Intel sends a chain in an HTTP header, percent-encoded. */
function chain(value: JsonValue | undefined): JsonValue | undefined {
  const text = asText(value);
  if (typeof text !== 'string' || !text.includes('%')) return text;
  return parseAs('CERT_MALFORMED', 'a certificate chain', () => decodeURIComponent(text));
}

/** Gives hex or PEM. A PCCS sends a CRL as hex, which some tools encode once more. */
function binary(value: JsonValue | undefined): JsonValue | undefined {
  const text = asText(value);
  if (typeof text === 'string' && text.includes('-----')) return text;
  const bytes = [text, value].map((form) => v.safeParse(encoded, form)).find((it) => it.success);
  return bytes ? toHex(bytes.output) : value;
}

function documentText(value: JsonValue | undefined, field: string): JsonValue | undefined {
  if (!isJsonObject(value)) return asText(value);
  const names = Object.keys(Object.values(value).find(isJsonObject) ?? value);
  const isSorted = (list: string[]): boolean =>
    list.includes('issueDate') && String(list) === String(list.toSorted());
  if (isSorted(names) || isSorted(Object.keys(value)))
    throw unreadable(
      `has "${field}" with its members sorted, which loses the text that Intel signed`,
    );
  return JSON.stringify(value);
}

/** Intel signs a text with no white space, which a tool that indents an answer adds. */
function signedText({ text, signature }: SignedText, issuers: JsonValue | undefined): string {
  const compact = text.replace(/("(?:[^"\\]|\\.)*")|[ \t\r\n]+/g, '$1');
  const signer = compact === text ? undefined : readChain(String(issuers), new Map()).at(-1);
  return signer && ecdsaVerify('P-256', signature, utf8(text), signer.publicKey) ? text : compact;
}

function unreadable(fault: string): InputError {
  return new InputError('FILE_UNREADABLE', `the collateral ${fault}; save it as dcap-qvl does`);
}
