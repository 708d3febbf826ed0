// Nitro documents under a root that a test holds, with any part of them changed and then signed.
import { toHex } from '../../protocol/bytes.js';
import { encodeCbor } from '../../protocol/cbor.js';
import { sha256 } from '../../protocol/crypto/index.js';
import {
  authorityExtensions,
  issueCertificate,
  leafExtensions,
} from '../../simulator/certificates.js';
import { signDocument } from '../../simulator/nitro.js';
import { verifyEvidence } from '../../verifier/lone-evidence.js';

export const NOW = Date.UTC(2026, 0, 1);
export const HOUR = 3_600_000;
export const PCRS = new Map([0, 1, 2].map((index) => [index, new Uint8Array(48).fill(index + 1)]));

const SPAN = { notBefore: NOW - HOUR, notAfter: NOW + HOUR };

export const authority = (name, issuer, changes) =>
  issueCertificate({ name, ...SPAN, extensions: authorityExtensions(), ...changes }, issuer);
export const leafOf = (issuer, changes) =>
  issueCertificate({ name: 'leaf', ...SPAN, extensions: leafExtensions(), ...changes }, issuer);

/** `chain` starts at the root. `rewrite` changes the encoded payload before it is signed. */
export function nitroDocument(chain, changes, rewrite = (payload) => payload) {
  const payload = {
    module_id: 'test',
    digest: 'SHA384',
    timestamp: NOW,
    pcrs: PCRS,
    certificate: chain.at(-1).certificate,
    cabundle: chain.slice(0, -1).map(({ certificate }) => certificate),
    ...changes,
  };
  return signDocument(rewrite(encodeCbor(payload)), chain.at(-1));
}

export function verifyUnder(root, document, { at, ...policy } = {}) {
  const nitro = {
    roots: [toHex(sha256(root.certificate))],
    simulated: true,
    allowDebug: false,
    measurements: [{ pcr0: toHex(PCRS.get(0)) }],
    ...policy,
  };
  return verifyEvidence(document, { trust: { platforms: { nitro } }, at });
}
