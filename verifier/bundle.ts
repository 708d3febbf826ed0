import { checkAllowance } from '../protocol/acta/decision.js';
import { checkAge, LIVE_MAX_AGE_SECONDS, verifyEnvelope } from '../protocol/acta/envelope.js';
import type { AirClaims } from '../protocol/air/claims.js';
import { checkHashed } from '../protocol/air/policy.js';
import { type Bundle, parseBundle } from '../protocol/bundle.js';
import type { JsonObject } from '../protocol/json.js';
import type { Recall } from '../protocol/recall.js';
import { allowanceWarnings, describeAllowance } from './acta/decider.js';
import { checkPolicyPin } from './acta/policy-pin.js';
import {
  BODY_CHECKS,
  checkBodies,
  checkFreshness,
  checkLoneBody,
  describeReceipt,
  FRESHNESS_CHECKS,
  type ReceiptOptions,
  resistsReplay,
} from './air.js';
import { assuranceOf, omittedRegisters } from './assurance.js';
import { type BundleFacts, factsOf } from './bundle-facts.js';
import { consultDirectory, DIRECTORY_CHECKS } from './directory/proof.js';
import { appraiseStanding, ENCLAVE_CHECKS } from './enclave.js';
import { verifyEnclaveReceipt } from './enclave-receipt.js';
import { type Anchor, checkLogged, LOG_CHECKS, type Logged } from './logged.js';
import { isSaltedCopy } from './own-request.js';
import { Checklist, type Report, type Steps } from './report.js';
import { warnOfCutStream } from './stream.js';
import { requireRelayKeys, type Trust, type TrustInput } from './trust.js';
import { witnessedHeads } from './witnessed-bundle.js';

export const BUNDLE_CHECKS = {
  bundle: 'Proof',
  ...ENCLAVE_CHECKS,
  receipt: 'Receipt',
  ...BODY_CHECKS,
  decision: 'Policy decision',
  ...LOG_CHECKS,
  ...DIRECTORY_CHECKS,
  ...FRESHNESS_CHECKS,
} as const;

/** Where the key of a bundle's Acta envelope comes from (Acta section 9.5). */
export const KEY_SOURCE = { keySource: 'trust-file' } as const;

/** How many attestations, and how many proofs of the directory, a reader of many bundles keeps verified. */
export const REMEMBERED = 16;

const SALTED =
  "The supplied request, with the client's salt added, is exactly the one that the receipt names.";

export type BundleSteps = Steps<keyof typeof BUNDLE_CHECKS>;

/** A bundle, its file's text or bytes, or what `JSON.parse` makes of that text. */
export type BundleInput = Bundle | string | Uint8Array | JsonObject;

export interface BundleReport extends Report {
  /** Null unless the proof is verified: what a rejected one says is only a claim. */
  facts: BundleFacts | null;
}

/**
 * Verifies a whole proof, offline. A proof that is malformed, forged or not accepted by `trust`
 * gives a report with `ok: false`. An error is thrown only when no verdict can be reached.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { parseTrust, verifyBundle } from 'airlock-tee';
 *
 * const trust = parseTrust(await readFile('trust.json', 'utf8'));
 * const report = await verifyBundle(await readFile('bundle.json'), trust);
 * console.log(report.ok ? report.facts.model : report.message);
 * ```
 */
export async function verifyBundle(
  input: BundleInput,
  trust: TrustInput,
  options: ReceiptOptions = {},
): Promise<BundleReport> {
  return reportOn(input, requireRelayKeys(trust), options);
}

export async function reportOn(
  input: BundleInput,
  trust: Trust,
  options: ReceiptOptions,
  recall?: Recall,
): Promise<BundleReport> {
  const checks = new Checklist(BUNDLE_CHECKS);
  let facts: BundleFacts | null = null;
  const report = await checks.conclude(async () => {
    const { bundle, cosigners } = await checkBundle(
      checks,
      () => parseBundle(input),
      trust,
      options,
      recall,
    );
    facts = factsOf(bundle, cosigners);
  });
  return { ...report, ...KEY_SOURCE, facts };
}

export async function checkBundle(
  checks: BundleSteps,
  read: () => Bundle | Promise<Bundle>,
  trust: Trust,
  options: ReceiptOptions,
  recall?: Recall,
  anchor?: Anchor,
): Promise<Logged> {
  if (!trust.witnesses) checks.omit('witnesses');
  const bundle = await checks.run('bundle', read, 'The proof has all of its parts.');
  const directory = await consultDirectory(
    checks,
    trust,
    (part) => bundle.directory?.[part],
    recall,
  );
  warnOfUnreadProofs(checks, bundle, trust);
  const enclave = await appraiseStanding(bundle, directory.trust, checks, recall);
  const claims = await checks.run(
    'receipt',
    () => verifyEnclaveReceipt(bundle.receipt, enclave),
    describeReceipt,
  );
  await checkAllBodies(checks, claims, bundle, options);
  const { payload } = bundle.envelope;
  await checks.run(
    'decision',
    () => checkDecision(bundle, claims, trust),
    describeAllowance(payload),
  );
  for (const warning of allowanceWarnings(payload)) checks.warn(warning);
  const logged = await checkLogged(checks, bundle, trust, anchor, recall);
  // A head from after the receipt will do as well, since it says more.
  const freshAt = claims.iat * 1000;
  const moment = { freshAt, notAfter: Math.max(freshAt, options.now ?? Date.now()) };
  await directory.check(enclave, moment, witnessedHeads(logged.bundle.witnessed, trust));
  await checkFreshness(checks, claims, options);
  await checkDecisionAge(checks, bundle, options);
  const omitted = omittedRegisters(claims, enclave, directory.trust);
  if (omitted.length > 0)
    checks.warn(
      `The receipt leaves out ${omitted.join(' and ')}, so only its evidence shows that pin.`,
    );
  checks.assure(assuranceOf(enclave, omitted, resistsReplay(options)));
  return logged;
}

function warnOfUnreadProofs(checks: BundleSteps, { directory }: Bundle, trust: Trust): void {
  if (directory && !trust.directory) {
    checks.warn(
      "The trust file pins no directory, so the bundle's proof that the enclave is not revoked was not checked.",
    );
  } else if (directory?.releases && !trust.releaseKeys) {
    checks.warn(
      "The trust file has no release key, so the bundle's list of releases was not checked.",
    );
  }
}

/** Comes after the receipt's own age, which has the tighter limit. */
async function checkDecisionAge(
  checks: BundleSteps,
  { envelope }: Bundle,
  options: ReceiptOptions,
): Promise<void> {
  const { maxAgeSeconds, now = Date.now() } = options;
  if (maxAgeSeconds === undefined) return;
  const limit = Math.max(maxAgeSeconds, LIVE_MAX_AGE_SECONDS);
  await checks.run(
    'decision',
    () => checkAge(envelope, now, limit),
    describeAllowance(envelope.payload),
  );
}

/** The caller's copy of a body does not excuse the bundle's own. */
async function checkAllBodies(
  checks: BundleSteps,
  claims: AirClaims,
  bundle: Bundle,
  given: ReceiptOptions,
): Promise<void> {
  await checkBodies(checks, claims, bundle);
  for (const name of ['request', 'response'] as const) {
    const body = given[name];
    const held = bundle[name];
    if (name === 'request' && held && body instanceof Uint8Array && isSaltedCopy(held, body)) {
      await checks.run(name, () => checkHashed(claims, name, held), SALTED);
    } else if (body !== undefined) {
      await checks.run(
        name,
        () => (held ? checkHashed : checkLoneBody)(claims, name, body),
        `The supplied ${name} is exactly the one that the receipt names.`,
      );
      if (name === 'response' && held === undefined) warnOfCutStream(checks, body);
    } else if (held === undefined) {
      checks.warn(
        `The bundle holds no ${name}: it proves that an inference ran, not what the ${name} said.`,
      );
    }
  }
}

function checkDecision({ envelope, receipt }: Bundle, claims: AirClaims, trust: Trust): void {
  verifyEnvelope(envelope, trust.actaKeys);
  checkAllowance(envelope, claims.model_id, receipt);
  checkPolicyPin(envelope.payload, trust.policyDigests);
}
