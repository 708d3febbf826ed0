// Gives a sealed model's key to locked enclaves. A key cannot be taken back, so much that would only
// be a warning for a client stops this.
import * as v from 'valibot';
import { type Attestation, attestationJsonFields } from '../protocol/attestation.js';
import { equal, toHex, utf8 } from '../protocol/bytes.js';
import type { Random } from '../protocol/crypto/index.js';
import { InputError, PolicyError, parseAs, VerificationError } from '../protocol/errors.js';
import { enclaveId } from '../protocol/identity.js';
import { parseJson } from '../protocol/json.js';
import { LOCKED_PATH, sealModelKey, UNLOCK_PATH } from '../protocol/model-key.js';
import { relayRefusal } from '../protocol/remote/refusal.js';
import type { RelayApi } from '../protocol/remote/relay-api.js';
import { conform, hexBytes, type Schema } from '../protocol/schema.js';
import type { Clock } from '../protocol/time.js';
import {
  appraiseEnclave,
  ENCLAVE_CHECKS,
  statedModel,
  type TrustedEnclave,
} from '../verifier/enclave.js';
import { matchesPins, platformTrust } from '../verifier/evidence/policy.js';
import { Checklist, type Report } from '../verifier/report.js';
import type { Trust } from '../verifier/trust.js';

const CHECKS = { ...ENCLAVE_CHECKS, release: 'Fit for the key', unlocked: 'Unlocked' } as const;

const lockedSchema = v.object({
  enclaves: v.pipe(v.array(v.object(attestationJsonFields)), v.maxLength(256)),
});
const answerSchema = v.object({ confirmation: hexBytes(32, 32) });

export interface ModelKey {
  key: Uint8Array;
  /** Of the model that it opens, if its file says. */
  modelHash: Uint8Array | undefined;
}

export interface UnlockContext {
  relay: RelayApi;
  trust: Trust;
  clock: Clock;
  random: Random;
}

/** Throws unless an owner could rest on this file alone. */
export function checkOwnerTrust(trust: Trust, modelHash: Uint8Array | undefined): void {
  const unfit = (fault: string): InputError =>
    new InputError('TRUST_INVALID', `the trust file ${fault}`);
  if (trust.releaseKeys)
    throw unfit(
      'follows releases, whose signer could admit code that prints the key; pin the image',
    );
  if (modelHash && !trust.models.some((hash) => equal(hash, modelHash)))
    throw unfit(`does not pin the model ${toHex(modelHash)}, whose key this is`);
}

/** Gives a report for each enclave that waits for this key. An error is thrown once all have been tried. */
export async function* unlockEnclaves(
  context: UnlockContext,
  key: ModelKey,
): AsyncGenerator<Report> {
  const { relay, clock, random } = context;
  checkOwnerTrust(context.trust, key.modelHash);
  const trust = withoutLeeway(context.trust, key);
  const value = random(32);
  const { enclaves } = read(
    lockedSchema,
    await relay.get(`${LOCKED_PATH}?challenge=${toHex(value)}`),
  );
  const errors: unknown[] = [];
  for (const attestation of enclaves) {
    if (isForAnotherPinnedModel(attestation, context.trust, key)) continue;
    const checks = new Checklist(CHECKS);
    const outcome = checks.conclude(async () => {
      const enclave = await appraiseEnclave(attestation, trust, { value, now: clock() }, checks);
      await checks.run(
        'release',
        () => checkFit(enclave, trust),
        "The pins fix the enclave's code, and its hardware allows it no other model.",
      );
      await checks.run(
        'unlocked',
        () => sendKey(relay, enclave, key.key),
        'The enclave confirmed that the key opened the model, and that it runs.',
      );
    });
    const report = await outcome.catch((error: unknown) => void errors.push(error));
    if (report) yield report;
  }
  if (errors.length > 0) throw errors[0];
}

function withoutLeeway(trust: Trust, { modelHash }: ModelKey): Trust {
  const platforms = Object.entries(trust.platforms).map(([name, section]) => [
    name,
    section && { ...section, allowDebug: false, allowEnvOverride: [] },
  ]);
  const models = modelHash ? [modelHash] : trust.models;
  return { ...trust, platforms: Object.fromEntries(platforms), models };
}

/** It gets nothing, and is no failure either. */
function isForAnotherPinnedModel(
  attestation: Attestation,
  { models }: Trust,
  key: ModelKey,
): boolean {
  const stated = statedModel(attestation);
  if (stated === undefined || equal(stated, key.modelHash ?? stated)) return false;
  return models.some((hash) => equal(hash, stated));
}

function checkFit({ attestation, evidence, modelRecorded }: TrustedEnclave, trust: Trust): void {
  // Whoever holds the certificate that PCR8 names can sign any image.
  const fixed = platformTrust(trust, attestation.platform).measurements.some(
    (set) =>
      matchesPins(evidence, set) &&
      evidence.pinsCode(Object.keys(set).filter((name) => name !== 'pcr8')),
  );
  if (!fixed) {
    const message =
      'the pins that match this enclave leave room for other code, which could print the key';
    throw new PolicyError('MEASUREMENT_NOT_TRUSTED', message);
  }
  if (!modelRecorded)
    throw new VerificationError('MODEL_NOT_BOUND', "the enclave's hardware has recorded no model");
}

async function sendKey(
  relay: RelayApi,
  { attestation, identity }: TrustedEnclave,
  key: Uint8Array,
): Promise<void> {
  const sealed = await sealModelKey(attestation.identity, identity.encryption_key, key);
  const body = JSON.stringify({
    enclave: enclaveId(identity.signing_key),
    encapsulatedKey: toHex(sealed.encapsulatedKey),
    ciphertext: toHex(sealed.ciphertext),
  });
  const reply = await relay.post(UNLOCK_PATH, { 'Content-Type': 'application/json' }, utf8(body));
  if (reply.status !== 200) throw relayRefusal(reply);
  if (equal(read(answerSchema, reply.body).confirmation, sealed.confirmation)) return;
  const message =
    'the relay says that the enclave is unlocked, but the enclave has not confirmed it';
  throw new VerificationError('RESPONSE_MALFORMED', message);
}

function read<T>(schema: Schema<T>, body: Uint8Array): T {
  return parseAs('RESPONSE_MALFORMED', "the relay's answer", () =>
    conform(schema, parseJson(body)),
  );
}
