// Opens what AWS KMS encrypts for an enclave: CMS EnvelopedData (RFC 5652) in BER.
//
// Nothing authenticates it, and the host can change all but the RSA block. An enclave that showed
// whether the CBC padding was right would give the key away, so the padding is never looked at. The
// model's own authentication judges the key.
import * as crypto from 'node:crypto';
import { promisify } from 'node:util';
import { MODEL_KEY_BYTES } from '../../protocol/model-key.js';

const [SEQUENCE, SET, OCTETS, CONSTRUCTED] = [0x30, 0x31, 0x04, 0x20];
const MAX_DEPTH = 12;

interface Element {
  tag: number;
  /** Of a constructed string, its pieces joined. */
  bytes: Buffer;
  children: Element[];
  end: number;
}

/** For one answer. */
export interface KmsRecipient {
  /** In DER, as the attestation document for KMS holds it. */
  publicKey: Uint8Array;
  privateKey: crypto.KeyObject;
}

export async function generateKmsRecipient(): Promise<KmsRecipient> {
  const keys = await promisify(crypto.generateKeyPair)('rsa', { modulusLength: 2048 });
  const publicKey = keys.publicKey.export({ format: 'der', type: 'spki' });
  return { publicKey, privateKey: keys.privateKey };
}

/** The algorithms are those that were asked for, whatever the envelope says. */
export function openEnvelope(envelope: Uint8Array, key: crypto.KeyObject): Uint8Array {
  const top = readElement(Buffer.from(envelope), 0, 0);
  const data = child(child(top, 1), 0, SEQUENCE);
  const wrapped = child(child(child(data, 1, SET), 0, SEQUENCE), 3, OCTETS).bytes;
  const content = child(data, 2, SEQUENCE);
  const iv = child(child(content, 1, SEQUENCE), 1, OCTETS).bytes;
  const ciphertext = child(content, 2).bytes;
  if (top.end !== envelope.length || ciphertext.length !== MODEL_KEY_BYTES + 16)
    throw new Error('it does not hold one key');
  const padding = crypto.constants.RSA_PKCS1_OAEP_PADDING;
  const contentKey = crypto.privateDecrypt({ key, padding, oaepHash: 'sha256' }, wrapped);
  const cipher = crypto.createDecipheriv('aes-256-cbc', contentKey, iv).setAutoPadding(false);
  return cipher.update(ciphertext.subarray(0, MODEL_KEY_BYTES));
}

function child({ children }: Element, place: number, tag?: number): Element {
  const found = children[place];
  if (found !== undefined && (tag === undefined || found.tag === tag)) return found;
  throw new Error('it is not an envelope');
}

function readElement(ber: Buffer, start: number, depth: number): Element {
  const [tag, first] = [ber.readUInt8(start), ber.readUInt8(start + 1)];
  const open = first === 0x80;
  const width = first > 0x80 ? first - 0x80 : 0;
  let at = start + 2 + width;
  const end = open ? ber.length : at + (width > 0 ? ber.readUIntBE(start + 2, width) : first);
  if (end > ber.length || depth > MAX_DEPTH || (open && !(tag & CONSTRUCTED)))
    throw new Error('it is not BER');
  if (!(tag & CONSTRUCTED)) return { tag, bytes: ber.subarray(at, end), children: [], end };
  const children: Element[] = [];
  while (open ? ber.readUInt16BE(at) !== 0 : at < end) {
    const next = readElement(ber.subarray(0, end), at, depth + 1);
    children.push(next);
    at = next.end;
  }
  const bytes = Buffer.concat(children.map((one) => one.bytes));
  return { tag, bytes, children, end: open ? at + 2 : end };
}
