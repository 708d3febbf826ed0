import { isZero, utf8 } from '../bytes.js';
import type { CborKey, CborMap, CborValue } from '../cbor.js';
import { type VerificationCode, VerificationError } from '../errors.js';
import {
  type AirClaims,
  CLAIM_KEYS,
  type ClaimName,
  type EnclaveMeasurements,
  MEASUREMENT_TYPES,
  MODEL_HASH_SCHEMES,
  NONCE_BYTES,
  OLD_SECURITY_MODES,
  REGISTERS,
  type Register,
  SECURITY_MODES,
} from './claims.js';

const MAX_TEXT_BYTES = 1024;
const KNOWN_KEYS: readonly CborKey[] = Object.values(CLAIM_KEYS);

interface Field {
  name: string;
  value: CborValue;
}

/**
 * Layer 3 (AIR section 8.3): turns the claims map into typed claims. With `strict`, the security
 * modes of the draft's older vectors are an error too.
 * @example
 * ```js
 * import { parseReceipt, validateClaims, verifyReceiptSignature } from 'airlock-tee/air';
 * const parsed = parseReceipt(receipt);
 * verifyReceiptSignature(parsed, publicKey);
 * validateClaims(parsed.claims).model_id; // => 'spam-classifier'
 * ```
 */
export function validateClaims(map: CborMap, { strict = false } = {}): AirClaims {
  const claim = (name: ClaimName): Field => required(map, CLAIM_KEYS[name], name);
  const hash = (name: ClaimName): Uint8Array => bytes(claim(name), 'BAD_HASH_LENGTH', 32);

  const claims: AirClaims = {
    iss: text(claim('iss')),
    iat: Number(uint(claim('iat'))),
    cti: bytes(claim('cti'), 'BAD_CTI_LENGTH', 16),
    model_id: text(claim('model_id')),
    model_version: text(claim('model_version')),
    model_hash: hash('model_hash'),
    request_hash: hash('request_hash'),
    response_hash: hash('response_hash'),
    attestation_doc_hash: hash('attestation_doc_hash'),
    enclave_measurements: measurements(claim('enclave_measurements')),
    policy_version: text(claim('policy_version')),
    sequence_number: uint(claim('sequence_number')),
    execution_time_ms: uint(claim('execution_time_ms')),
    memory_peak_mb: uint(claim('memory_peak_mb')),
    security_mode: text(claim('security_mode')),
  };
  if (map.has(CLAIM_KEYS.eat_nonce)) {
    claims.eat_nonce = bytes(
      claim('eat_nonce'),
      'BAD_NONCE_LENGTH',
      NONCE_BYTES.min,
      NONCE_BYTES.max,
    );
  }
  if (map.has(CLAIM_KEYS.model_hash_scheme)) {
    claims.model_hash_scheme = oneOf(
      claim('model_hash_scheme'),
      MODEL_HASH_SCHEMES,
      'UNKNOWN_MODEL_HASH_SCHEME',
    );
  }
  if (claims.iat === 0) throw new VerificationError('WRONG_TYPE', 'iat is zero');
  if (isZero(claims.cti)) throw new VerificationError('BAD_CTI_LENGTH', 'cti is all zeros');
  if (isZero(claims.model_hash))
    throw new VerificationError('ZERO_MODEL_HASH', 'model_hash is all zeros');
  if (strict || !OLD_SECURITY_MODES.includes(claims.security_mode))
    oneOf(claim('security_mode'), SECURITY_MODES, 'UNKNOWN_SECURITY_MODE');
  refuseOtherKeys(map, KNOWN_KEYS, 'the claims map');
  return claims;
}

function measurements(field: Field): EnclaveMeasurements {
  const map = field.value;
  if (!(map instanceof Map)) throw wrongType(field, 'a map');
  const register = (name: Register): Uint8Array =>
    bytes(required(map, name, name), 'BAD_MEASUREMENT_LENGTH', 48);

  const type = oneOf(
    required(map, 'measurement_type', 'measurement_type'),
    MEASUREMENT_TYPES,
    'UNKNOWN_MTYPE',
  );
  const result: EnclaveMeasurements = {
    measurement_type: type,
    pcr0: register('pcr0'),
    pcr1: register('pcr1'),
    pcr2: register('pcr2'),
  };
  const allowed = REGISTERS.filter((name) => name !== 'pcr8' || type === 'nitro-pcr');
  for (const name of allowed) if (map.has(name)) result[name] ??= register(name);
  refuseOtherKeys(map, ['measurement_type', ...allowed], `the ${type} measurement map`);
  return result;
}

function required(map: CborMap, key: CborKey, name: string): Field {
  const value = map.get(key);
  if (value === undefined) throw new VerificationError('MISSING_CLAIM', `${name} is missing`);
  return { name, value };
}

function refuseOtherKeys(map: CborMap, known: readonly CborKey[], subject: string): void {
  for (const key of map.keys()) {
    if (known.includes(key)) continue;
    const shown = JSON.stringify(key).slice(0, 64);
    throw new VerificationError('UNKNOWN_CLAIM', `${subject} may not hold the key ${shown}`);
  }
}

function text(field: Field): string {
  const { value } = field;
  // A UTF-16 unit takes three bytes at most, so short text need not be encoded to be measured.
  const fits = (text: string): boolean =>
    3 * text.length <= MAX_TEXT_BYTES || utf8(text).length <= MAX_TEXT_BYTES;
  if (typeof value === 'string' && value !== '' && fits(value)) return value;
  throw wrongType(field, `text of 1 to ${MAX_TEXT_BYTES} bytes`);
}

function oneOf<T extends string>(field: Field, options: readonly T[], code: VerificationCode): T {
  if (typeof field.value !== 'string') throw wrongType(field, 'text');
  const found = options.find((option) => option === field.value);
  if (found !== undefined) return found;
  throw new VerificationError(code, `${field.name} is none of ${options.join(', ')}`);
}

function uint(field: Field): bigint {
  const { value } = field;
  if ((typeof value === 'number' || typeof value === 'bigint') && value >= 0) return BigInt(value);
  throw wrongType(field, 'an unsigned integer');
}

function bytes(field: Field, code: VerificationCode, min: number, max: number = min): Uint8Array {
  const { name, value } = field;
  if (!(value instanceof Uint8Array)) throw wrongType(field, 'a byte string');
  if (value.length >= min && value.length <= max) return value;
  const expected = min === max ? min : `${min} to ${max}`;
  throw new VerificationError(code, `${name} has ${value.length} bytes, not ${expected}`);
}

function wrongType({ name }: Field, expected: string): VerificationError {
  return new VerificationError('WRONG_TYPE', `${name} is not ${expected}`);
}
