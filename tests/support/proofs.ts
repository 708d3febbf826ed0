// Builds proofs with keys that a test holds, so that it can lie at any one point and sign the lie.
import { nitroPlatform } from '../../enclave/platform/nitro.js';
import { linkTo } from '../../protocol/acta/chain.js';
import { allowance } from '../../protocol/acta/decision.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { emitReceipt, newCti } from '../../protocol/air/emit.js';
import { encodeAttestationEntry } from '../../protocol/attestation.js';
import { utf8 } from '../../protocol/bytes.js';
import { ed25519Signer, randomBytes, sha256 } from '../../protocol/crypto/index.js';
import { bindingOf, encodeIdentity, policyVersion } from '../../protocol/identity.js';
import { canonicalJson } from '../../protocol/json.js';
import { withCheckpoint } from '../../protocol/mmr/carried-checkpoint.js';
import { proveConsistency } from '../../protocol/mmr/consistency.js';
import { signConsistencyReceipt } from '../../protocol/mmr/consistency-receipt.js';
import { proveInclusion } from '../../protocol/mmr/inclusion.js';
import { encodeInclusionReceipt, sealPeak } from '../../protocol/mmr/inclusion-receipt.js';
import { simulatedNsm } from '../../simulator/nitro.js';
import { createRoot } from '../../simulator/root.js';
import { trustIn } from '../../simulator/simulator.js';
import { buildMmr } from './mmr.js';
import { CLAIMS, filled } from './receipts.js';

export const NOW = Date.UTC(2026, 0, 1);
export const logSigner = ed25519Signer(filled(32, 21));
export const actaSigner = ed25519Signer(filled(32, 22));
export const hardware = {
  root: createRoot(NOW),
  pcrs: new Map([0, 1, 2].map((index) => [index, filled(48, index + 1)])),
  clock: () => NOW,
};
export const trust = {
  ...trustIn(hardware, CLAIMS.model_hash),
  logKeys: [logSigner],
  actaKeys: [actaSigner],
};
export const BODIES = { request: utf8('request'), response: utf8('response') };

/** An attested enclave with no model behind it. */
export async function forgeEnclave({ identity: changes, challenge, ...machine } = {}) {
  const signer = ed25519Signer(randomBytes(32));
  const identity = {
    version: 1,
    signing_key: signer.publicKey,
    encryption_key: randomBytes(32),
    issuer: CLAIMS.iss,
    model_id: CLAIMS.model_id,
    model_version: CLAIMS.model_version,
    model_hash: CLAIMS.model_hash,
    model_hash_scheme: 'sha256-single',
    security_mode: 'evaluation',
    settings: { plaintext: false },
    ...changes,
  };
  const encoded = encodeIdentity(identity);
  const platform = nitroPlatform(simulatedNsm({ ...hardware, ...machine }));
  const evidence = await platform.attest(bindingOf(encoded, signer.publicKey, challenge));
  const claims = (more) => ({
    ...CLAIMS,
    iss: identity.issuer,
    iat: NOW / 1000,
    cti: newCti(randomBytes),
    model_id: identity.model_id,
    model_hash: identity.model_hash,
    model_hash_scheme: identity.model_hash_scheme,
    request_hash: sha256(BODIES.request),
    response_hash: sha256(BODIES.response),
    attestation_doc_hash: sha256(evidence.bytes),
    enclave_measurements: evidence.measurements,
    policy_version: policyVersion(identity),
    security_mode: identity.security_mode,
    ...more,
  });
  return {
    signer,
    identity,
    claims,
    attestation: { platform: 'nitro', identity: encoded, evidence: evidence.bytes },
    receipt: (more) => emitReceipt(claims(more), signer),
  };
}

export function allow(receipt, changes = {}, signer = actaSigner) {
  const { model = CLAIMS.model_id, reason = 'test', issuedAt = NOW, previous } = changes;
  const placed = { issued_at: new Date(issuedAt).toISOString(), ...linkTo(previous) };
  return signEnvelope({ ...allowance({ reason }, model, receipt), ...placed }, signer);
}

/** Logs the three entries in `order`, and gives the bundle. */
export async function forgeBundle(enclave, changes = {}) {
  const { attestation = enclave.attestation, receipt = enclave.receipt(changes.claims) } = changes;
  const { envelope = allow(receipt), order = ['attestation', 'receipt', 'envelope'] } = changes;
  const entries = {
    attestation: encodeAttestationEntry(attestation),
    receipt,
    envelope: canonicalJson(envelope),
  };
  const { states, read } = buildMmr(order.map((name) => sha256(entries[name])));
  const signer = changes.logSigner ?? logSigner;
  const whole = await proveConsistency(read, 0n, states[3].size);
  const checkpoint = signConsistencyReceipt([whole], states[3], signer);
  const inclusion = {};
  for (const [leaf, name] of order.entries()) {
    const { proof, peak } = await proveInclusion(read, states[leaf].size, states[3].size);
    inclusion[name] = withCheckpoint(
      encodeInclusionReceipt(proof, sealPeak(peak, signer)),
      checkpoint,
    );
  }
  return { ...BODIES, ...attestation, receipt, envelope, inclusion };
}
