// The enclaves that a client has appraised, one for each model that it has asked for.
import type { Attestation } from '../../protocol/attestation.js';
import type { Random } from '../../protocol/crypto/index.js';
import { InputError, isRejection, PolicyError } from '../../protocol/errors.js';
import type { RelayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import { consultDirectory, DIRECTORY_CHECKS } from '../../verifier/directory/proof.js';
import { appraiseEnclave, ENCLAVE_CHECKS, type TrustedEnclave } from '../../verifier/enclave.js';
import { Checklist } from '../../verifier/report.js';
import type { Trust } from '../../verifier/trust.js';
import type { DirectoryFollower } from '../directory/follower.js';
import { fetchOffer, type Target } from './collect.js';

/** A client that runs for months must not go on sending on the word of old evidence. */
const APPRAISAL_LIFE_MS = 60 * 60_000;
/** How many enclaves a client looks at before it gives up. */
const MAX_OFFERS = 8;

export interface Context {
  relay: RelayApi;
  trust: Trust;
  clock: Clock;
  random: Random;
  /** There is one if the trust file pins a directory. */
  directory: DirectoryFollower | undefined;
}

export interface Appraised extends TrustedEnclave {
  /** Whether the relay said that it has others. */
  hasPeers: boolean;
}

/** Calls that overlap share one appraisal. `stale` is one that has stopped being useful. */
export type Enclaves = (target: Target, stale?: Promise<Appraised>) => Promise<Appraised>;

interface Known {
  enclave: Promise<Appraised>;
  attestedAt: number;
  checkedAt: number;
}

export function appraisedEnclaves(context: Context): Enclaves {
  const known = new Map<string, Known>();
  const recheckMs = context.directory?.recheckMs ?? Infinity;
  return (target, stale) => {
    const key = JSON.stringify([target.model, target.version]);
    const now = context.clock();
    const found = known.get(key);
    const usable =
      found && found.enclave !== stale && isWithin(APPRAISAL_LIFE_MS, found.attestedAt, now);
    const kept = usable ? found : undefined;
    if (kept && isWithin(recheckMs, kept.checkedAt, now)) return kept.enclave;
    // If the enclave has been revoked since, the relay may well have another.
    const enclave = kept
      ? kept.enclave.then((one) => recheck(context, one)).catch(() => attest(context, target))
      : attest(context, target);
    known.set(key, { enclave, attestedAt: kept?.attestedAt ?? now, checkedAt: now });
    enclave.catch(() => known.get(key)?.enclave === enclave && known.delete(key));
    return enclave;
  };
}

/** A clock that has stepped back says nothing of how long ago something was. */
export function isWithin(limit: number, since: number, now: number): boolean {
  return since <= now && now - since < limit;
}

export async function recheck<T extends TrustedEnclave>(context: Context, enclave: T): Promise<T> {
  const { trust, clock, directory } = context;
  const listing = await consultDirectory(
    new Checklist(DIRECTORY_CHECKS),
    trust,
    directory?.current,
  );
  await listing.check(enclave, clock());
  return enclave;
}

/**
 * While two releases run, the trust file may accept only one. Each offer gets every check, and only
 * one that is not allowed is passed over: a forged one ends the search.
 */
async function attest(context: Context, target: Target): Promise<Appraised> {
  const rejected: string[] = [];
  let first: PolicyError | undefined;
  for (;;) {
    let name: string | undefined;
    try {
      const enclave = await appraiseOffer(context, target, async (challenge) => {
        const offer = await fetchOffer(context.relay, challenge, target, rejected);
        name = offer.ifRejected;
        return offer.attestation;
      });
      return { ...enclave, hasPeers: name !== undefined };
    } catch (error) {
      // A relay that fails now must not turn the rejection into an outage.
      if (!(error instanceof PolicyError)) throw isRejection(error) ? error : (first ?? error);
      first ??= error;
      if (name === undefined || rejected.push(name) === MAX_OFFERS) throw first;
    }
  }
}

export async function appraiseOffer(
  { trust, clock, random, directory }: Context,
  target: Target,
  fetchAttestation: (challenge: Uint8Array) => Promise<Attestation>,
): Promise<TrustedEnclave> {
  const value = random(32);
  const checks = new Checklist({ ...ENCLAVE_CHECKS, ...DIRECTORY_CHECKS });
  const enclave = await withReport(checks, async () => {
    const listing = await consultDirectory(checks, trust, directory?.current);
    const attestation = await fetchAttestation(value);
    const found = await appraiseEnclave(
      attestation,
      listing.trust,
      { value, now: clock() },
      checks,
    );
    await listing.check(found, clock());
    return found;
  });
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
