// Gathers the parts of a proof from the relay. Nothing here is believed until it is verified.

import * as v from 'valibot';
import { parseEnvelope } from '../../protocol/acta/envelope.js';
import {
  type Attestation,
  attestationJsonFields,
  decodeAttestationEntry,
} from '../../protocol/attestation.js';
import type { Bundle } from '../../protocol/bundle.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { parseAs, VerificationError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { parseJson } from '../../protocol/json.js';
import { copyOf } from '../../protocol/recall.js';
import type { ReplyHeaders } from '../../protocol/remote/carrier.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import { base64urlBytes, conform, hexBytes, type Schema } from '../../protocol/schema.js';

/** An attestation entry with its inclusion receipt. Many receipts name the same one. */
export interface LoggedAttestation {
  hash: Uint8Array;
  attestation: Attestation;
  inclusion: Uint8Array;
}

export interface Target {
  /** The model's name. It can be left out where the relay has only one. */
  model?: string | undefined;
  version?: string | undefined;
}

export interface Offer {
  attestation: Attestation;
  /** The relay's name for this enclave, if it has another to offer. */
  ifRejected: string | undefined;
}

const proofSchema = base64urlBytes();
const hashSchema = hexBytes(32, 32);
const offerSchema = v.object({
  ...attestationJsonFields,
  ifRejected: v.optional(v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/))),
});

/** `rejected` has the `ifRejected` of each earlier offer. */
export async function fetchOffer(
  relay: RelayApi,
  challenge: Uint8Array | undefined,
  { model, version }: Target,
  rejected: readonly string[],
): Promise<Offer> {
  const given = {
    model,
    version,
    rejected: rejected.join(),
    challenge: challenge && toHex(challenge),
  };
  const query = Object.entries(given).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  const body = await relay.get(`/attestation?${query.join('&')}`);
  const { ifRejected, ...attestation } = parseAs(
    'RESPONSE_MALFORMED',
    "the relay's attestation",
    () => conform(offerSchema, parseJson(body)),
  );
  return { attestation, ifRejected };
}

export function readHeader(
  headers: ReplyHeaders,
  name: string,
  schema: Schema<Uint8Array>,
): Uint8Array {
  const value = headers.get(name);
  if (value === null)
    throw new VerificationError('RESPONSE_MALFORMED', `the answer has no ${name} header`);
  return parseAs('RESPONSE_MALFORMED', `the ${name} header`, () => conform(schema, value));
}

export async function fetchLoggedAttestation(
  relay: RelayApi,
  headers: ReplyHeaders,
  known: readonly LoggedAttestation[],
): Promise<LoggedAttestation> {
  const hash = readHeader(headers, HEADERS.attestation, hashSchema);
  const found = known.find((logged) => equal(logged.hash, hash));
  if (found) return found;
  const [entry, inclusion] = await Promise.all([
    relay.get(`/log/entries/${toHex(hash)}`),
    relay.get(`/log/inclusion/${toHex(hash)}`),
  ]);
  return { hash, attestation: decodeAttestationEntry(entry), inclusion };
}

export async function collectProof(
  relay: RelayApi,
  headers: ReplyHeaders,
  logged: LoggedAttestation,
): Promise<Bundle> {
  // The relay leaves out an inclusion receipt that would make the headers too long.
  const inclusionOf = async (entry: Uint8Array, header: string): Promise<Uint8Array> =>
    headers.has(header)
      ? readHeader(headers, header, proofSchema)
      : relay.get(`/log/inclusion/${toHex(sha256(entry))}`);

  const receipt = readHeader(headers, HEADERS.receipt, proofSchema);
  const envelope = readHeader(headers, HEADERS.envelope, proofSchema);
  return {
    // The caller gets the bundle, and later calls need these bytes as they are.
    ...copyOf(logged.attestation),
    receipt,
    envelope: parseEnvelope(parseJson(envelope)),
    inclusion: {
      attestation: logged.inclusion,
      receipt: await inclusionOf(receipt, HEADERS.receiptInclusion),
      envelope: await inclusionOf(envelope, HEADERS.envelopeInclusion),
    },
  };
}
