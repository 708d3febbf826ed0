// Decodes evidence for people. It verifies nothing.
import type { PlatformName } from '../../protocol/attestation.js';
import { fromUtf8, toHex, utf8 } from '../../protocol/bytes.js';
import { parseToken } from '../../protocol/confidential-space/token.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { parseAs, VerificationError } from '../../protocol/errors.js';
import { parseNitroDocument } from '../../protocol/nitro/document.js';
import { parseCollateral } from '../../protocol/tdx/collateral.js';
import { parseQuote } from '../../protocol/tdx/quote.js';
import { parseTcbInfo } from '../../protocol/tdx/tcb-info.js';
import { formatTime } from '../../protocol/time.js';
import { type Certificate, parseCertificate } from './certificate.js';
import { readX5c } from './confidential-space.js';
import { VENDOR_ROOTS } from './roots.js';
import { readPck } from './tdx/pck.js';

type Described = { kind: string } & Record<string, unknown>;

/** `chain` starts at the root. */
type Decoded = Described & { chain: Certificate[] };

const DECODERS: Record<PlatformName, (bytes: Uint8Array) => Decoded> = {
  nitro(bytes) {
    const { cabundle, certificate, timestamp, ...fields } = parseNitroDocument(bytes).payload;
    const chain = [...cabundle, certificate].map(parseCertificate);
    return { kind: 'Nitro document', timestamp: formatTime(timestamp), ...fields, chain };
  },
  tdx(bytes) {
    const quote = parseQuote(bytes);
    const { root, ca, leaf, ...pck } = readPck(quote);
    const { version, report, qe } = quote;
    return {
      kind: 'TDX quote',
      version,
      report,
      qeReport: qe.report,
      pck,
      chain: [root, ca, leaf],
    };
  },
  'confidential-space'(bytes) {
    const text = parseAs('EVIDENCE_MALFORMED', 'the token', () => fromUtf8(bytes));
    const { claims, x5c } = parseToken(utf8(text.trim()));
    return { kind: 'Confidential Space token', claims, chain: x5c.map(readX5c).reverse() };
  },
};

export function describeEvidence(
  platform: string,
  bytes: Uint8Array,
  collateral?: Uint8Array,
): Described {
  if (!Object.hasOwn(DECODERS, platform)) {
    throw new VerificationError('EVIDENCE_MALFORMED', `"${platform}" is not a known platform`);
  }
  const { kind, chain, ...fields } = DECODERS[platform as PlatformName](bytes);
  const certificates = chain.map(({ name, notBefore, notAfter, der }) => ({
    name,
    notBefore: formatTime(notBefore),
    notAfter: formatTime(notAfter),
    sha256: toHex(sha256(der)),
  }));
  const real = certificates[0]?.sha256 === VENDOR_ROOTS[platform as PlatformName];
  return {
    kind: real ? kind : `SIMULATED ${kind}`,
    sha256: sha256(bytes),
    ...fields,
    certificates,
    ...(collateral && { collateral: describeCollateral(collateral) }),
  };
}

function describeCollateral(file: Uint8Array): object {
  const { fmspc, issueDate, nextUpdate, tcbEvaluationDataNumber } = parseTcbInfo(
    parseCollateral(file).tcb_info,
  );
  return {
    fmspc,
    issueDate: formatTime(issueDate),
    nextUpdate: formatTime(nextUpdate),
    tcbEvaluationDataNumber,
  };
}
