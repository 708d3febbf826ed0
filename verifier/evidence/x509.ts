// What certificates and CRLs have in common (RFC 5280).
import { equal, toHex } from '../../protocol/bytes.js';
import {
  children,
  type Der,
  readBits,
  readBoolean,
  readDer,
  readOid,
  TAG,
  tagged,
  takeIf,
} from './der.js';

export interface Signed {
  bytes: Uint8Array;
  algorithm: string;
  signature: Uint8Array;
}

/** Gives the body's fields from the issuer on. `head` takes those before the signature algorithm. */
export function readSigned<Head>(
  der: Uint8Array,
  readHead: (fields: Der[]) => Head,
): { head: Head; fields: Der[]; signed: Signed } {
  const [body, algorithm, signature, ...more] = children(readDer(der));
  if (more.length > 0) throw new Error('something follows its signature');
  const fields = children(body);
  const head = readHead(fields);
  if (!equal(tagged(fields.shift(), TAG.sequence).bytes, tagged(algorithm, TAG.sequence).bytes)) {
    throw new Error('it names two signature algorithms');
  }
  const signed = {
    bytes: tagged(body, TAG.sequence).bytes,
    algorithm: readOid(children(algorithm)[0]),
    signature: readBits(signature),
  };
  return { head, fields, signed };
}

/** Values by identifier. A critical extension must be among those that the caller `enforces`. */
export function readExtensions(
  list: Der | undefined,
  enforces: readonly string[] = [],
): Map<string, Uint8Array> {
  const extensions = new Map<string, Uint8Array>();
  for (const extension of list ? children(list) : []) {
    const fields = children(extension);
    const id = readOid(fields.shift());
    const critical = takeIf(fields, TAG.boolean);
    if (extensions.has(id)) throw new Error(`it repeats the extension ${id}`);
    if (critical && readBoolean(critical) && !enforces.includes(id)) {
      throw new Error(`it has the unknown critical extension ${id}`);
    }
    extensions.set(id, tagged(fields[0], TAG.octetString).content);
  }
  return extensions;
}

/** In hex without leading zeros, so that a number has one spelling. */
export function readSerial(element: Der | undefined): string {
  return toHex(tagged(element, TAG.integer).content).replace(/^0+/, '');
}
