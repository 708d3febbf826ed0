// Runs a bundle's request again. No key is trusted: the answer stands or falls by the model's own.
import type { ModelFiles } from '../../enclave/model/files.js';
import type { LoadedModel } from '../../enclave/model/load.js';
import type { AirClaims, ModelHashScheme } from '../../protocol/air/claims.js';
import { parseReceipt, verifyReceiptSignature } from '../../protocol/air/parse.js';
import { checkHashed, checkModelHash, checkModelId } from '../../protocol/air/policy.js';
import { validateClaims } from '../../protocol/air/validate.js';
import { type Bundle, parseBundle } from '../../protocol/bundle.js';
import { equal, toHex } from '../../protocol/bytes.js';
import { InputError, PolicyError } from '../../protocol/errors.js';
import { decodeIdentity } from '../../protocol/identity.js';
import { BODY_CHECKS, checkBodies, describeReceipt } from '../../verifier/air.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { Checklist, type Report, type Steps } from '../../verifier/report.js';
import type { Trust } from '../../verifier/trust.js';
import { type Difference, Disagreement } from './compare.js';
import { type Agreement, runAgain } from './run.js';

const CHECKS = {
  bundle: 'Proof',
  receipt: 'Receipt',
  ...BODY_CHECKS,
  trust: 'Trust',
  model: 'Model',
  answer: 'Answer',
} as const;

const UNTRUSTED =
  'No trust file was given, so nothing shows who signed this, or when. The hardware, the policy decision and the log were not checked.';

export interface ReplayOptions {
  /** Reads the reader's own copy of the model, and hashes it so. */
  readModel(scheme: ModelHashScheme): Promise<ModelFiles>;
  loadModel(files: ModelFiles): Promise<LoadedModel>;
  tolerance: number;
  trust?: Trust | undefined;
}

export interface ReplayReport extends Report, Nullable<Agreement> {
  tolerance: number;
  /** The first, where the answers differ. */
  difference: Difference | null;
}

type Nullable<T> = { [Name in keyof T]: T[Name] | null };
type WholeBundle = Bundle & { request: Uint8Array; response: Uint8Array };

export async function replayBundle(text: string, options: ReplayOptions): Promise<ReplayReport> {
  const { tolerance, trust } = options;
  const checks = new Checklist(CHECKS);
  let agreement: Nullable<Agreement> = { exact: null, complete: null, rounding: null };
  let difference: Difference | null = null;
  const report = await checks.conclude(async () => {
    const bundle = await checks.run('bundle', () => readWhole(text), 'It holds both bodies.');
    const claims = await checks.run('receipt', () => checkSigned(bundle), describeReceipt);
    if (claims.security_mode === 'evaluation') checks.markSimulated();
    await checkBodies(checks, claims, bundle);
    await checks.runIfGiven('trust', trust, (given) => checkTrusted(checks, bundle, given), {
      passed: 'The whole proof verifies against the trust file.',
      skipped: UNTRUSTED,
    });
    const files = await checks.run(
      'model',
      () => readSameModel(claims, options),
      'Your model has the hash that the receipt names.',
    );
    const model = await options.loadModel(files);
    try {
      agreement = await checks.run(
        'answer',
        () => runAgain(model, bundle, claims, { tolerance, warn: (text) => checks.warn(text) }),
        describe,
      );
    } catch (error) {
      if (error instanceof Disagreement) difference = error.difference;
      throw error;
    } finally {
      model.close();
    }
  });
  return { ...report, ...agreement, tolerance, difference };
}

function readWhole(text: string): WholeBundle {
  const { request, response, ...proof } = parseBundle(text);
  if (request && response) return { ...proof, request, response };
  const lacking = request ? 'response' : 'request';
  throw new InputError('USAGE', `the bundle holds no ${lacking}, so there is nothing to replay`);
}

/** Under the bundle's own key. That shows what the key's holder claimed, whoever it is. */
function checkSigned({ receipt, identity: encoded, evidence }: Bundle): AirClaims {
  const identity = decodeIdentity(encoded);
  const parsed = parseReceipt(receipt, { strict: true });
  verifyReceiptSignature(parsed, identity.signing_key);
  const claims = validateClaims(parsed.claims);
  checkModelHash(claims, [identity.model_hash]);
  checkModelId(claims, identity.model_id);
  checkHashed(claims, 'evidence', evidence);
  return claims;
}

async function checkTrusted(checks: Steps<never>, bundle: Bundle, trust: Trust): Promise<void> {
  const { code, message, warnings } = await verifyBundle(bundle, trust);
  for (const warning of warnings) checks.warn(warning);
  // Only its code and its message reach the report, so the class does not matter.
  if (code !== null) throw new PolicyError(code as PolicyError['code'], message ?? code);
}

async function readSameModel(claims: AirClaims, options: ReplayOptions): Promise<ModelFiles> {
  // Of one file the two are the same hash, and only the second is defined for a folder too.
  const { model_hash_scheme: scheme = 'sha256-single' } = claims;
  const files = await options.readModel(scheme === 'sha256-single' ? 'sha256-concat' : scheme);
  if (equal(files.hash, claims.model_hash)) return files;
  throw new PolicyError(
    'MODEL_HASH_MISMATCH',
    `the receipt names the model ${toHex(claims.model_hash)}, and yours is ${toHex(files.hash)}, so nothing was run; give the same files, with the flags that they were served with`,
  );
}

function describe({ complete, rounding }: Agreement): string {
  const what = complete ? 'the signed answer' : 'an answer that begins as the signed one does';
  if (rounding === null) return `The model gives ${what}, exactly.`;
  const [absolute, relative, allowed] = [
    rounding.absolute,
    rounding.relative,
    rounding.allowed,
  ].map((number) => number.toExponential(1));
  return `The model gives ${what}, within the tolerance. The largest difference is ${absolute}, at ${rounding.at}: ${relative} of the number's size, where ${allowed} is allowed.`;
}
