// The key of a sealed model, on its way from the model's owner to one enclave in one boot.
import { CipherSuite } from 'hpke';
import { hpkeParts } from '#crypto';
import { concat, utf8 } from './bytes.js';
import { sha256 } from './crypto/index.js';

/** An X25519 identity of age. */
export const MODEL_KEY_BYTES = 32;
export const LOCKED_PATH = '/model/locked';
export const UNLOCK_PATH = '/model/unlock';

const suite = new CipherSuite(hpkeParts.kem, hpkeParts.kdf, hpkeParts.aead);
const CONFIRMATION = utf8('airlock model loaded');

export interface KeyMessage {
  encapsulatedKey: Uint8Array;
  ciphertext: Uint8Array;
}

/** Only the two ends can derive `confirmation`. The enclave gives it out once the model runs. */
export interface OpenedKey {
  key: Uint8Array;
  confirmation: Uint8Array;
}

export interface KeyRecipient {
  readonly publicKey: Uint8Array;
  open(identity: Uint8Array, message: KeyMessage): Promise<OpenedKey>;
}

/**
 * AWS KMS holds `seed`, and not the key. A host can flip bits of what KMS answers, and with a key that
 * it could change so, the time that a file of its own takes to fail would tell it those bits.
 */
export function keyFromSeed(seed: Uint8Array): Uint8Array {
  return sha256(concat(utf8('airlock model seed'), seed));
}

/** Never EHBP's, so that neither kind of message can pass for the other. */
function infoOf(identity: Uint8Array): { info: Uint8Array } {
  return { info: concat(utf8('airlock model key'), sha256(identity)) };
}

/** `identity` is the locked enclave's, as it was attested, and `publicKey` its encryption key. */
export async function sealModelKey(
  identity: Uint8Array,
  publicKey: Uint8Array,
  key: Uint8Array,
): Promise<KeyMessage & Pick<OpenedKey, 'confirmation'>> {
  const recipient = await suite.DeserializePublicKey(publicKey);
  const { ctx, encapsulatedSecret } = await suite.SetupSender(recipient, infoOf(identity));
  return {
    encapsulatedKey: encapsulatedSecret,
    ciphertext: await ctx.Seal(key),
    confirmation: await ctx.Export(CONFIRMATION, 32),
  };
}

export async function generateKeyRecipient(): Promise<KeyRecipient> {
  const keys = await suite.GenerateKeyPair(false);
  return {
    publicKey: await suite.SerializePublicKey(keys.publicKey),
    async open(identity, { encapsulatedKey, ciphertext }) {
      const context = await suite.SetupRecipient(keys, encapsulatedKey, infoOf(identity));
      const key = await context.Open(ciphertext);
      return { key, confirmation: await context.Export(CONFIRMATION, 32) };
    },
  };
}
