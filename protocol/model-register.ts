// How an enclave that receives its model has the hardware record the model's hash, before any parser
// sees a byte of it. A model that took the enclave over could state another hash, but not undo this.
import { concat, utf8 } from './bytes.js';

/** Nitro: the first register that an enclave may extend and lock itself. */
export const MODEL_PCR = 16;
/**
 * TDX: a register that a trust file has to pin in order to fix the code. So an enclave that has been
 * given a model can never again pass for one whose model is in its image.
 */
export const MODEL_RTMR = 2;
/** Confidential Space has no register, so the hash is a launch setting, which its token shows. */
export const MODEL_HASH_VARIABLE = 'AIRLOCK_MODEL_HASH';

export const MAX_MODEL_FILES = 1024;
/** `sha256-concat` fixes neither the files' names nor their ends, which the host could then choose. */
export const DELIVERED_SCHEMES = ['sha256-single', 'sha256-manifest'] as const;

/** The 48 bytes with which the register is extended. */
export function modelEvent(modelHash: Uint8Array): Uint8Array {
  return concat(utf8('airlock-model-v1'), modelHash);
}
