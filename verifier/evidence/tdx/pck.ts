// The PCK certificate, which Intel issues to one platform at one patch level, and its chain.
import { base64, fromUtf8 } from '../../../protocol/bytes.js';
import { parseAs, VerificationError } from '../../../protocol/errors.js';
import type { Quote } from '../../../protocol/tdx/quote.js';
import { type Certificate, parseCertificate } from '../certificate.js';
import { children, type Der, readDer, readOid, readUint, TAG, tagged } from '../der.js';
import { pemBlocks } from '../pem.js';

export const SGX_EXTENSION = '1.2.840.113741.1.13.1';

export interface Pck {
  root: Certificate;
  ca: Certificate;
  leaf: Certificate;
  /** The family of platforms. */
  fmspc: Uint8Array;
  pceId: Uint8Array;
  sgxSvns: number[];
  pceSvn: number;
}

/** Reads a chain of Intel's, root first. Where one of `known` recurs, that same object is given. */
export function readChain(pem: string, known: Map<string, Certificate>): Certificate[] {
  const read = (block: string): Certificate => {
    const certificate =
      known.get(block) ??
      parseCertificate(parseAs('CERT_MALFORMED', 'a certificate', () => base64.decode(block)));
    known.set(block, certificate);
    return certificate;
  };
  return parseAs('CERT_MALFORMED', 'a certificate chain', () => pemBlocks(pem, 'CERTIFICATE'))
    .map(read)
    .reverse();
}

/** Checks the form of a quote's chain, not its signatures. */
export function readPck({ pckChain }: Quote, known: Map<string, Certificate> = new Map()): Pck {
  const chain = readChain(
    parseAs('CERT_MALFORMED', 'the PCK chain', () => fromUtf8(pckChain)),
    known,
  );
  const [root, ca, leaf, ...more] = chain;
  if (root === undefined || ca === undefined || leaf === undefined || more.length > 0) {
    const message = `the PCK chain has ${chain.length} certificates, not 3`;
    throw new VerificationError('CERT_CHAIN_INVALID', message);
  }
  return parseAs('CERT_MALFORMED', 'the PCK certificate', () => {
    const extension = leaf.extensions.get(SGX_EXTENSION);
    if (extension === undefined) throw new Error('it has no SGX extension');
    const sgx = members(readDer(extension), SGX_EXTENSION);
    const tcb = members(sgx(2), `${SGX_EXTENSION}.2`);
    return {
      root,
      ca,
      leaf,
      fmspc: tagged(sgx(4), TAG.octetString).content,
      pceId: tagged(sgx(3), TAG.octetString).content,
      sgxSvns: Array.from({ length: 16 }, (_, index) => readUint(tcb(index + 1))),
      pceSvn: readUint(tcb(17)),
    };
  });
}

/** Looks up the values in a list of pairs by the last arc of their identifiers. */
function members(list: Der | undefined, parent: string): (arc: number) => Der | undefined {
  const pairs = children(list).map((pair) => children(pair));
  const values = new Map(pairs.map(([id, value]) => [readOid(id), value]));
  return (arc) => values.get(`${parent}.${arc}`);
}
