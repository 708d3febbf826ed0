// Holds an enclave's word on its model against what its hardware recorded before the model was read.
import { sha384 } from '@noble/hashes/sha2.js';
import { concat, fromHex, toHex } from '../../protocol/bytes.js';
import { VerificationError } from '../../protocol/errors.js';
import { MODEL_PCR, MODEL_RTMR, modelEvent } from '../../protocol/model-register.js';
import type { VerifiedEvidence } from './evidence.js';
import type { Measurements } from './platform-trust.js';

const ZERO = '00'.repeat(48);
const [PCR, RTMR] = [`pcr${MODEL_PCR}`, `rtmr${MODEL_RTMR}`];

/** In hex: what a register holds once it is extended with a model's hash. Nitro's starts at zero. */
export function registerFor(modelHash: Uint8Array, before: string = ZERO): string {
  return toHex(sha384(concat(fromHex(before), modelEvent(modelHash))));
}

/** On TDX a pin is the value at launch, which an enclave extends if it receives its model. */
export function isExtendedPin(
  { measurements, statedModel }: VerifiedEvidence,
  name: string,
  set: Measurements,
): boolean {
  const pin = set[name];
  if (name !== RTMR || pin === undefined || statedModel === undefined) return false;
  return measurements[name] === registerFor(statedModel, pin);
}

/** For evidence that comes with no identity: which of `models` its hardware recorded, if any. */
export function recordedAmong(
  evidence: VerifiedEvidence,
  models: readonly Uint8Array[],
  pins: readonly Measurements[],
): Uint8Array | undefined {
  return models.find(
    (statedModel) =>
      isRecorded(evidence, statedModel) ||
      pins.some((set) => isExtendedPin({ ...evidence, statedModel }, RTMR, set)),
  );
}

/** On TDX only a pin can show that. */
export function hasRecord({ launchedFor, measurements }: VerifiedEvidence): boolean {
  return launchedFor !== undefined || (measurements[PCR] ?? ZERO) !== ZERO;
}

function isRecorded({ launchedFor, measurements }: VerifiedEvidence, hash: Uint8Array): boolean {
  return launchedFor?.toLowerCase() === toHex(hash) || measurements[PCR] === registerFor(hash);
}

/** Gives whether the hardware records a model. Throws if it records another than `modelHash`. */
export function checkRecordedModel(
  evidence: VerifiedEvidence,
  modelHash: Uint8Array,
  matched: readonly Measurements[],
): boolean {
  if (!hasRecord(evidence)) return matched.some((set) => isExtendedPin(evidence, RTMR, set));
  if (isRecorded(evidence, modelHash)) return true;
  const message = `the enclave says that it runs the model ${toHex(modelHash)}, but its hardware recorded another`;
  throw new VerificationError('MODEL_NOT_BOUND', message);
}
