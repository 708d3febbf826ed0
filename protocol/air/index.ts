// Attested Inference Receipts: the public interface. `verifyAirReceipt` runs all four layers in order.
export {
  AIR_PROFILE,
  type AirClaims,
  type EnclaveMeasurements,
  MEASUREMENT_TYPES,
  type MeasurementType,
  MODEL_HASH_SCHEMES,
  type ModelHashScheme,
} from './claims.js';
export { emitReceipt, newCti } from './emit.js';
export { type ParsedReceipt, parseReceipt, verifyReceiptSignature } from './parse.js';
export {
  checkFreshness,
  checkHashed,
  checkModelHash,
  checkModelId,
  checkNonce,
  checkPlatform,
  checkReplay,
  checkSecurityMode,
  type Freshness,
  memoryReplayStore,
  type ReplayStore,
} from './policy.js';
export { validateClaims } from './validate.js';
