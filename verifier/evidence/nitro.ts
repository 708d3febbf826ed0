import { EMPTY, equal, isZero, toHex } from '../../protocol/bytes.js';
import { ecdsaVerify } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import type { Binding } from '../../protocol/identity.js';
import {
  NITRO_EVIDENCE_LIFETIME_MS,
  type NitroPayload,
  parseNitroDocument,
} from '../../protocol/nitro/document.js';
import { AWS_NITRO_ROOT } from '../../protocol/nitro/root.js';
import { parseCertificate } from './certificate.js';
import { verifyChain } from './chain.js';
import type { VerifiedEvidence } from './evidence.js';

/** Certificates are checked at `at`, or else at the document's own time: a leaf lasts three hours. */
export async function verifyNitroDocument(
  document: Uint8Array,
  roots: readonly string[],
  at?: number,
): Promise<VerifiedEvidence> {
  const { payload, signedBytes, signature } = parseNitroDocument(document);
  const { root, leaf } = await verifyChain(
    [...payload.cabundle, payload.certificate].map(parseCertificate),
    roots,
    at ?? payload.timestamp,
  );
  if (leaf.keyUsage === undefined) {
    throw new VerificationError(
      'CERT_CHAIN_INVALID',
      "the document's certificate has no key usage",
    );
  }
  if (!ecdsaVerify('P-384', signature, signedBytes, leaf.publicKey)) {
    throw new VerificationError(
      'EVIDENCE_SIG_FAILED',
      'the document was altered, or not signed by its certificate',
    );
  }

  const simulated = root !== AWS_NITRO_ROOT;
  const pcrs = [...payload.pcrs].sort(([a], [b]) => a - b);
  const measurements = Object.fromEntries(
    pcrs.map(([index, value]) => [`pcr${index}`, toHex(value)]),
  );
  return {
    signer: simulated ? 'a simulator of AWS Nitro' : 'AWS Nitro hardware',
    simulated,
    // Debug mode zeroes the image's registers, and lets the host read the enclave's console.
    debug: [0, 1, 2].some((index) => isZero(payload.pcrs.get(index) ?? EMPTY)),
    issuedAt: payload.timestamp,
    notBefore: payload.timestamp,
    expiresAt: payload.timestamp + NITRO_EVIDENCE_LIFETIME_MS,
    measurements,
    pinsCode: (names) => pinsCode(payload, names),
    measurementType: 'nitro-pcr',
    register: (name) => measurements[name],
    checkBinding: (binding) => checkBinding(payload, binding),
  };
}

/** The kernel in PCR1 could run anything in place of PCR2's application. Unsigned, PCR8 is zero. */
function pinsCode({ pcrs }: NitroPayload, names: readonly string[]): boolean {
  const pinned = (index: number): boolean =>
    names.includes(`pcr${index}`) && !isZero(pcrs.get(index) ?? EMPTY);
  return pinned(0) || (pinned(1) && pinned(2)) || pinned(8);
}

function checkBinding(payload: NitroPayload, binding: Binding): void {
  if (!equal(payload.public_key ?? EMPTY, binding.signingKey)) {
    throw new VerificationError(
      'SIGNING_KEY_NOT_BOUND',
      "the evidence is for another enclave's signing key",
    );
  }
  if (!equal(payload.nonce ?? EMPTY, binding.challenge ?? EMPTY)) {
    throw new VerificationError('CHALLENGE_MISMATCH', 'the evidence answers another challenge');
  }
  if (!equal(payload.user_data ?? EMPTY, binding.identityDigest)) {
    const message =
      'the evidence does not vouch for this identity: its encryption key, model or settings were changed';
    throw new VerificationError('IDENTITY_NOT_BOUND', message);
  }
}
