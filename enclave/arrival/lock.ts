// The keys by which a locked enclave can be sent its model's key. They are good for nothing else: the
// enclave makes new ones for requests and receipts once the model runs.
import type { Offer } from '../../link/delivery.js';
import type { Attestation } from '../../protocol/attestation.js';
import { ed25519Signer } from '../../protocol/crypto/index.js';
import { bindingOf, encodeIdentity } from '../../protocol/identity.js';
import {
  generateKeyRecipient,
  type KeyMessage,
  keyFromSeed,
  type OpenedKey,
} from '../../protocol/model-key.js';
import { type EnclaveSettings, stateIdentity } from '../enclave.js';
import { generateKmsRecipient, type KmsRecipient, openEnvelope } from './kms.js';
import { refused } from './parcel.js';

export interface Lock {
  attest(challenge: Uint8Array): Promise<Attestation>;
  openKey(message: KeyMessage): Promise<OpenedKey>;
  /** An attestation document with a new RSA key. */
  kmsDocument(): Promise<Uint8Array>;
  openKmsKey(envelope: Uint8Array): Uint8Array;
}

export async function createLock(
  { name: id, hash, scheme }: Offer,
  settings: EnclaveSettings,
): Promise<Lock> {
  const { platform, random } = settings;
  const recipient = await generateKeyRecipient();
  const signingKey = ed25519Signer(random(32)).publicKey;
  const identity = encodeIdentity(
    stateIdentity({ id, hash, scheme }, signingKey, recipient.publicKey, settings),
  );
  let kms: KmsRecipient | undefined;
  return {
    async attest(challenge) {
      const { bytes } = await platform.attest(bindingOf(identity, signingKey, challenge));
      return { platform: platform.name, identity, evidence: bytes };
    },
    openKey: (message) => recipient.open(identity, message),
    async kmsDocument() {
      if (platform.attestKey === undefined) throw refused('AWS KMS serves only Nitro enclaves');
      kms = await generateKmsRecipient();
      return platform.attestKey(kms.publicKey);
    },
    openKmsKey(envelope) {
      // Once only, so that the host cannot try changed copies of one answer.
      const key = kms?.privateKey;
      kms = undefined;
      if (key === undefined) throw new Error('no answer is awaited');
      return keyFromSeed(openEnvelope(envelope, key));
    },
  };
}
