import {
  type AirClaims,
  type MeasurementType,
  OLD_SECURITY_MODES,
} from '../protocol/air/claims.js';
import {
  decodePayload,
  type OpenedReceipt,
  openReceipt,
  verifyReceiptSignature,
} from '../protocol/air/parse.js';
import * as policy from '../protocol/air/policy.js';
import { validateClaims } from '../protocol/air/validate.js';
import { InputError } from '../protocol/errors.js';
import { formatTime } from '../protocol/time.js';
import { checkLoneRequest } from './own-request.js';
import { Checklist, type Report, type Steps } from './report.js';
import { warnOfCutStream } from './stream.js';

/** The policy checks that apply to a receipt with or without the rest of its proof. */
export interface ReceiptOptions {
  /** The plaintext bodies, to compare with the receipt's hashes. */
  request?: Uint8Array | undefined;
  response?: Uint8Array | undefined;
  nonce?: Uint8Array | undefined;
  maxAgeSeconds?: number | undefined;
  /** Milliseconds since the Unix epoch. Defaults to the system's clock. */
  now?: number | undefined;
  replayStore?: policy.ReplayStore | undefined;
}

export interface AirOptions extends ReceiptOptions {
  modelHash?: Uint8Array | undefined;
  modelId?: string | undefined;
  platform?: MeasurementType | undefined;
  securityMode?: string | undefined;
  /** The hardware evidence, to compare with the receipt's hash. It is not verified. */
  evidence?: Uint8Array | undefined;
  /** Reject unsorted map keys, and the security modes of the draft's older vectors. */
  strict?: boolean | undefined;
}

export const BODY_CHECKS = { request: 'Request', response: 'Response' } as const;
export const FRESHNESS_CHECKS = { freshness: 'Age', nonce: 'Nonce', replay: 'Replay' } as const;

const AIR_CHECKS = {
  format: 'Format',
  signature: 'Signature',
  claims: 'Claims',
  model: 'Model hash',
  modelId: 'Model name',
  platform: 'Platform',
  securityMode: 'Security mode',
  evidence: 'Evidence',
  ...BODY_CHECKS,
  ...FRESHNESS_CHECKS,
} as const;

/**
 * AIR's four layers, for a receipt from any emitter. This alone says nothing about hardware.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { verifyAirReceipt } from 'airlock-tee';
 *
 * const publicKey = Buffer.from(process.env.SIGNER_HEX, 'hex');
 * const report = await verifyAirReceipt(await readFile('receipt.cbor'), publicKey, {
 *   maxAgeSeconds: 3600,
 * });
 * console.log(report.ok, report.code);
 * ```
 */
export async function verifyAirReceipt(
  receipt: Uint8Array,
  publicKey: Uint8Array,
  options: AirOptions = {},
): Promise<Report> {
  if (publicKey.length !== 32) {
    throw new InputError(
      'KEY_INVALID',
      `an Ed25519 public key has 32 bytes, not ${publicKey.length}`,
    );
  }
  const checks = new Checklist(AIR_CHECKS);
  return checks.conclude(async () => {
    const opened = await checks.run(
      'format',
      () => openReceipt(receipt),
      'It has the envelope and the headers of an AIR v1 receipt.',
    );
    await checks.run(
      'signature',
      () => verifyReceiptSignature(opened, publicKey),
      'The given key signed it. Whether a TEE holds that key is not checked.',
    );
    const claims = await checks.run(
      'claims',
      () => readClaims(checks, opened, options),
      describeReceipt,
    );
    if (claims.security_mode === 'evaluation') checks.markSimulated();
    await checkExpectations(checks, claims, options);
    await checkBodies(checks, claims, options, checkLoneBody);
    await checkFreshness(checks, claims, options);
    checks.assure('air-local');
  });
}

function readClaims(
  checks: Steps<'claims'>,
  opened: OpenedReceipt,
  options: AirOptions,
): AirClaims {
  const parsed = decodePayload(opened, options);
  if (!parsed.sorted)
    checks.warn('The map keys are not in the deterministic order that AIR requires.');
  const claims = validateClaims(parsed.claims, options);
  if (OLD_SECURITY_MODES.includes(claims.security_mode))
    checks.warn(`AIR no longer defines the security mode ${claims.security_mode}.`);
  return claims;
}

export function describeReceipt({ sequence_number, iat, model_id }: AirClaims): string {
  return `Receipt ${sequence_number} records an inference by ${JSON.stringify(model_id)} at ${formatTime(iat * 1000)}.`;
}

async function checkExpectations(
  checks: Steps<keyof typeof AIR_CHECKS>,
  claims: AirClaims,
  options: AirOptions,
): Promise<void> {
  const expected = (what: string): { passed: string; skipped: string } => ({
    passed: `The ${what} is the expected one.`,
    skipped: `No ${what} was given to compare.`,
  });
  await checks.runIfGiven(
    'model',
    options.modelHash,
    (hash) => policy.checkModelHash(claims, [hash]),
    expected('model hash'),
  );
  await checks.runIfGiven(
    'modelId',
    options.modelId,
    (id) => policy.checkModelId(claims, id),
    expected('model name'),
  );
  await checks.runIfGiven(
    'platform',
    options.platform,
    (type) => policy.checkPlatform(claims, type),
    expected('platform'),
  );
  await checks.runIfGiven(
    'securityMode',
    options.securityMode,
    (mode) => policy.checkSecurityMode(claims, mode),
    expected('security mode'),
  );
  await checks.runIfGiven(
    'evidence',
    options.evidence,
    (bytes) => policy.checkHashed(claims, 'evidence', bytes),
    expected('evidence'),
  );
}

export async function checkBodies(
  checks: Steps<keyof typeof BODY_CHECKS>,
  claims: AirClaims,
  bodies: Pick<ReceiptOptions, 'request' | 'response'>,
  check: typeof checkLoneBody = policy.checkHashed,
): Promise<void> {
  for (const name of ['request', 'response'] as const) {
    await checks.runIfGiven(name, bodies[name], (body) => check(claims, name, body), {
      passed: `The ${name} is exactly the one that the receipt names.`,
      skipped: `The ${name} was not supplied, so what it said is not shown.`,
    });
  }
  warnOfCutStream(checks, bodies.response);
}

/** For a reader's own copy, where no bundle holds what was sent. */
export function checkLoneBody(
  claims: AirClaims,
  name: 'request' | 'response',
  body: Uint8Array,
): void {
  if (name === 'request') checkLoneRequest(claims, body);
  else policy.checkHashed(claims, name, body);
}

/** Whether the reader can tell a receipt from a replay of it (AIR section 11.4). */
export function resistsReplay({ nonce, replayStore }: ReceiptOptions): boolean {
  return nonce !== undefined || replayStore !== undefined;
}

export async function checkFreshness(
  checks: Steps<keyof typeof FRESHNESS_CHECKS>,
  claims: AirClaims,
  { now = Date.now(), maxAgeSeconds, nonce, replayStore }: ReceiptOptions,
): Promise<void> {
  await checks.run(
    'freshness',
    () => policy.checkFreshness(claims, { now, maxAgeSeconds }),
    maxAgeSeconds === undefined
      ? 'The receipt is not dated in the future. No limit was set on its age.'
      : `The receipt is at most ${maxAgeSeconds} seconds old.`,
  );
  await checks.runIfGiven('nonce', nonce, (value) => policy.checkNonce(claims, value), {
    passed: 'The receipt carries the nonce that was sent with the request.',
    skipped: 'No nonce was given to compare.',
  });
  await checks.runIfGiven('replay', replayStore, (store) => policy.checkReplay(claims, store), {
    passed: 'This receipt has not been presented before.',
    skipped: 'No record of earlier receipts was given.',
  });
  if (!resistsReplay({ nonce, replayStore }))
    checks.warn('With no nonce and no record of earlier receipts, a replay would pass too.');
}
