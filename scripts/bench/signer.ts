// An enclave's own receipt signer on simulated hardware, with no model behind it.
import { Receipts } from '../../enclave/receipts.js';
import { StandingEvidence } from '../../enclave/standing-evidence.js';
import type { Attestation } from '../../protocol/attestation.js';
import { ed25519Signer, randomBytes } from '../../protocol/crypto/index.js';
import { bindingOf, encodeIdentity, type Identity } from '../../protocol/identity.js';
import { openSimulator } from '../../simulator/simulator.js';

export interface BareEnclave {
  identity: Identity;
  attestation: Attestation;
  receipts: Receipts;
}

/** The simulator keeps its trust file in `folder`. */
export async function bareEnclave(folder: string): Promise<BareEnclave> {
  const signer = ed25519Signer(randomBytes(32));
  const identity: Identity = {
    version: 1,
    signing_key: signer.publicKey,
    encryption_key: randomBytes(32),
    issuer: 'airlock:0123456789abcdef',
    model_id: 'spam-classifier',
    model_version: '0123456789ab',
    model_hash: new Uint8Array(32).fill(1),
    model_hash_scheme: 'sha256-manifest',
    security_mode: 'evaluation',
    settings: { plaintext: false },
  };
  const encoded = encodeIdentity(identity);
  const hardware = {
    platform: 'nitro',
    folder,
    modelHash: identity.model_hash,
    clock: Date.now,
  } as const;
  const { platform } = await openSimulator(hardware);
  const attest = (): ReturnType<typeof platform.attest> =>
    platform.attest(bindingOf(encoded, signer.publicKey));
  const standing = await StandingEvidence.obtain(attest, Date.now);
  return {
    identity,
    attestation: { platform: 'nitro', identity: encoded, evidence: standing.current.bytes },
    receipts: new Receipts(identity, signer, standing, randomBytes),
  };
}
