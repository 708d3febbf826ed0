// The enclaves that a client has appraised, one for each model that it has asked for.
import type { Random } from '../../protocol/crypto/index.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import type { Clock } from '../../protocol/time.js';
import { appraiseEnclave, ENCLAVE_CHECKS, type TrustedEnclave } from '../enclave.js';
import { Checklist } from '../report.js';
import type { Trust } from '../trust.js';
import { fetchAttestation, type Target } from './collect.js';
import type { RelayApi } from './relay-api.js';

/** A client that runs for months must not go on sending on the word of old evidence. */
const APPRAISAL_LIFE_MS = 60 * 60_000;

export interface Context {
  relay: RelayApi;
  trust: Trust;
  clock: Clock;
  random: Random;
}

/** Calls that overlap share one appraisal. `stale` is one that has stopped being useful. */
export type Enclaves = (target: Target, stale?: Promise<TrustedEnclave>) => Promise<TrustedEnclave>;

export function appraisedEnclaves(context: Context): Enclaves {
  const known = new Map<string, { enclave: Promise<TrustedEnclave>; until: number }>();
  return (target, stale) => {
    const key = JSON.stringify([target.model, target.version]);
    const now = context.clock();
    const found = known.get(key);
    if (found && found.enclave !== stale && now < found.until) return found.enclave;
    const enclave = attest(context, target);
    known.set(key, { enclave, until: now + APPRAISAL_LIFE_MS });
    enclave.catch(() => known.get(key)?.enclave === enclave && known.delete(key));
    return enclave;
  };
}

async function attest(
  { relay, trust, clock, random }: Context,
  target: Target,
): Promise<TrustedEnclave> {
  const value = random(32);
  const checks = new Checklist(ENCLAVE_CHECKS);
  const enclave = await withReport(checks, async () =>
    appraiseEnclave(
      await fetchAttestation(relay, value, target),
      trust,
      { value, now: clock() },
      checks,
    ),
  );
  // A trust file can pin several models, and the relay must not choose among them.
  const { model_id, model_version } = enclave.identity;
  const { model = model_id, version = model_version } = target;
  if (model === model_id && version === model_version) return enclave;
  throw new InputError(
    'NOT_FOUND',
    `the relay offers "${model_id}" in version ${model_version}, which is not what was asked for`,
  );
}

/** Adds to a rejection the report of the checks so far. */
export async function withReport<T>(
  checks: Pick<Checklist<never>, 'report'>,
  procedure: () => Promise<T>,
): Promise<T> {
  try {
    return await procedure();
  } catch (error) {
    throw isRejection(error) ? Object.assign(error, { report: checks.report(error) }) : error;
  }
}
