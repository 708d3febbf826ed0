// Quotes and collateral under a root that a test holds, with any part changed and then signed.
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { serializeCollateral } from '../../protocol/tdx/collateral.js';
import { createRoot } from '../../simulator/root.js';
import { issueCollateral } from '../../simulator/tdx/collateral.js';
import { issuePki } from '../../simulator/tdx/pki.js';
import { issueQuote } from '../../simulator/tdx/quote.js';
import { verifyEvidence } from '../../verifier/lone-evidence.js';

export const NOW = Date.UTC(2026, 0, 1);
export const DAY = 86_400_000;
export const MRTD = new Uint8Array(48).fill(1);
export const pki = issuePki(createRoot(NOW, 'tdx'), NOW);
export const healthy = issueCollateral(pki, NOW);
export const fingerprint = ({ certificate }) => toHex(sha256(certificate));

export const quoteOf = ({ report, ...spec } = {}, under = pki) =>
  issueQuote(under, { ...spec, report: { mrtd: MRTD, ...report } });

export function tdxTrust(policy) {
  const tdx = {
    roots: [fingerprint(pki.root)],
    simulated: true,
    allowDebug: false,
    measurements: [{ mrtd: toHex(MRTD) }],
    ...policy,
  };
  return { platforms: { tdx } };
}

/** `tcbInfo` and `qeIdentity` change the documents before signing; `collateral` replaces parts after. */
export function verifyTdx({
  quote,
  tcbInfo,
  qeIdentity,
  collateral,
  policy,
  at = NOW,
  ...spec
} = {}) {
  const issued =
    tcbInfo || qeIdentity ? issueCollateral(pki, NOW, { tcbInfo, qeIdentity }) : healthy;
  return verifyEvidence(quote ?? quoteOf(spec), {
    collateral: serializeCollateral({ ...issued, ...collateral }),
    trust: tdxTrust(policy),
    at,
  });
}

export const tdxCode = async (options) => (await verifyTdx(options)).code;
