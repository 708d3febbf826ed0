// Decodes Airlock's formats for people. It verifies nothing.
import { parseEnvelope } from '../protocol/acta/envelope.js';
import { CLAIM_KEYS } from '../protocol/air/claims.js';
import { parseReceipt } from '../protocol/air/parse.js';
import { type Attestation, decodeAttestationEntry } from '../protocol/attestation.js';
import { parseBundle } from '../protocol/bundle.js';
import { fromUtf8, toHex } from '../protocol/bytes.js';
import { decodeCbor } from '../protocol/cbor.js';
import { ALGORITHM, decodeSign1, HEADER } from '../protocol/cose/sign1.js';
import { sha256 } from '../protocol/crypto/index.js';
import { InputError, isRejection } from '../protocol/errors.js';
import { decodeIdentity } from '../protocol/identity.js';
import { isJsonObject, type JsonValue, parseJson } from '../protocol/json.js';
import { decodeConsistencyReceipt } from '../protocol/mmr/consistency-receipt.js';
import { decodeInclusionReceipt } from '../protocol/mmr/inclusion-receipt.js';
import { CONSISTENCY, INCLUSION, type LogReceipt } from '../protocol/mmr/receipt.js';
import { describeEvidence } from './evidence/describe.js';
import { platformOf } from './lone-evidence.js';

type Described = { kind: string } & Record<string, unknown>;

/** Recognises the format of `input`, and gives its content as JSON with bytes in hex. */
export function describe(input: string | Uint8Array): JsonValue {
  try {
    const json = typeof input === 'string' || input[0] === '{'.charCodeAt(0);
    return toJson({ verified: false, ...(json ? describeJson(input) : describeCbor(input)) });
  } catch (cause) {
    if (!isRejection(cause)) throw cause;
    const message = `this is not a bundle, receipt, envelope, piece of evidence or log entry: ${cause.message}`;
    throw new InputError('FILE_UNREADABLE', message, { cause });
  }
}

function describeJson(input: string | Uint8Array): Described {
  const json = parseJson(input);
  if (isJsonObject(json) && 'payload' in json)
    return { kind: 'Acta envelope', envelope: parseEnvelope(json) };
  const bundle = parseBundle(input);
  return {
    ...attestation(bundle),
    kind: 'bundle',
    request: bundle.request && body(bundle.request),
    response: bundle.response && body(bundle.response),
    receipt: airReceipt(bundle.receipt),
    envelope: bundle.envelope,
    cosignedCheckpoint: bundle.witnessed?.checkpoint.trimEnd().split('\n'),
    // Their layout depends on the directory's configuration, which only a trust file has.
    directoryProofs: bundle.directory && Object.keys(bundle.directory),
    inclusion: new Map(
      Object.entries(bundle.inclusion).map(([name, bytes]) => [name, inclusionReceipt(bytes)]),
    ),
  };
}

function describeCbor(bytes: Uint8Array): Described {
  const platform = platformOf(bytes);
  if (platform === 'tdx' || platform === 'confidential-space')
    return describeEvidence(platform, bytes);
  const isMap = (bytes[0] ?? 0) >> 5 === 5;
  if (isMap) {
    const map = decodeCbor(bytes);
    if (map instanceof Map && map.has('signing_key'))
      return { kind: 'identity', ...decodeIdentity(bytes) };
    return attestation(decodeAttestationEntry(bytes));
  }
  const cose = decodeSign1(bytes);
  if (cose.protected.get(HEADER.alg) === ALGORITHM.ES384) return describeEvidence('nitro', bytes);
  if (cose.payload !== null) return airReceipt(bytes);
  const isConsistency =
    cose.protected.has(CONSISTENCY.position) && !cose.protected.has(INCLUSION.position);
  return isConsistency
    ? logReceipt('consistency', decodeConsistencyReceipt(bytes))
    : inclusionReceipt(bytes);
}

function attestation({ platform, identity, evidence, collateral }: Attestation): Described {
  return {
    kind: 'attestation',
    platform,
    identity: decodeIdentity(identity),
    evidence: describeEvidence(platform, evidence, collateral),
  };
}

/** Claims are shown unvalidated, since a faulty receipt is the one that people inspect. */
function airReceipt(bytes: Uint8Array): Described {
  const names = new Map<unknown, string>(
    Object.entries(CLAIM_KEYS).map(([name, key]) => [key, name]),
  );
  const claims = [...parseReceipt(bytes).claims].map(
    ([key, value]) => [names.get(key) ?? `unknown ${key}`, value] as const,
  );
  return { kind: 'AIR receipt', sha256: sha256(bytes), claims: new Map(claims) };
}

function inclusionReceipt(bytes: Uint8Array): Described {
  return logReceipt('inclusion', decodeInclusionReceipt(bytes));
}

function logReceipt(
  of: 'inclusion' | 'consistency',
  { proofs, position }: LogReceipt<unknown>,
): Described {
  return {
    kind: `${of} receipt`,
    [of === 'inclusion' ? 'signedPeak' : 'signedSize']: position,
    proofs,
  };
}

function body(bytes: Uint8Array): string | Uint8Array {
  try {
    return fromUtf8(bytes).trimEnd();
  } catch {
    return bytes;
  }
}

function toJson(value: unknown): JsonValue {
  if (value instanceof Uint8Array) return toHex(value);
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return value.map(toJson);
  if (typeof value !== 'object' || value === null) return value as JsonValue;
  const entries: [unknown, unknown][] = value instanceof Map ? [...value] : Object.entries(value);
  return Object.fromEntries(entries.map(([name, member]) => [String(name), toJson(member)]));
}
