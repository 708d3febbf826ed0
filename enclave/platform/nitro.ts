import type { EnclaveMeasurements } from '../../protocol/air/claims.js';
import { isZero } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { MODEL_PCR, modelEvent } from '../../protocol/model-register.js';
import { NITRO_EVIDENCE_LIFETIME_MS, parseNitroDocument } from '../../protocol/nitro/document.js';
import type { Platform } from './platform.js';

/** The Nitro Secure Module's `Attestation` request. */
export interface NsmRequest {
  public_key: Uint8Array | null;
  user_data: Uint8Array | null;
  nonce: Uint8Array | null;
}

export interface NsmDevice {
  readonly simulated: boolean;
  attest(request: NsmRequest): Promise<Uint8Array>;
  /** A document shows a register only once it is locked. */
  extendAndLock(index: number, data: Uint8Array): Promise<void>;
}

export function nitroPlatform(device: NsmDevice): Platform {
  return {
    name: 'nitro',
    securityMode: device.simulated ? 'evaluation' : 'production',
    openRegister: async () => ({
      record: (modelHash) => device.extendAndLock(MODEL_PCR, modelEvent(modelHash)),
    }),
    attestKey: (publicKey) =>
      device.attest({ public_key: publicKey, user_data: null, nonce: null }),
    async attest({ signingKey, identityDigest, challenge }) {
      const bytes = await device.attest({
        public_key: signingKey,
        user_data: identityDigest,
        nonce: challenge ?? null,
      });
      const { pcrs, timestamp } = parseNitroDocument(bytes).payload;
      return {
        bytes,
        measurements: measurementsOf(pcrs),
        issuedAt: timestamp,
        expiresAt: timestamp + NITRO_EVIDENCE_LIFETIME_MS,
      };
    },
  };
}

function measurementsOf(pcrs: Map<number, Uint8Array>): EnclaveMeasurements {
  const pcr = (index: number): Uint8Array => {
    const value = pcrs.get(index);
    if (value?.length === 48) return value;
    throw new ServiceError('EVIDENCE_UNAVAILABLE', `the Nitro document has no 48-byte PCR${index}`);
  };
  // PCR8 is zero unless the image is signed.
  const signed = !isZero(pcrs.get(8) ?? new Uint8Array(0));
  return {
    measurement_type: 'nitro-pcr',
    pcr0: pcr(0),
    pcr1: pcr(1),
    pcr2: pcr(2),
    ...(signed && { pcr8: pcr(8) }),
  };
}
