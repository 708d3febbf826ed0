// Which enclave a client is offered while the relay has enclaves of several releases.
import { toHex } from '../../protocol/bytes.js';
import type { Connected } from './connection.js';
import type { Fleet, Wanted } from './fleet.js';

/**
 * The best first. `rejected` is undefined for a client that will not ask again, such as one of the
 * first release. It gets the release that is listed first, which in an upgrade is the old one: the
 * one that both trust files accept.
 */
export function offers(
  fleet: Fleet,
  wanted: Wanted,
  rejected: readonly string[] | undefined,
): [Connected, ...Connected[]] {
  const ranked = fleet.ranked(wanted);
  if (ranked.length === 1) return ranked;
  const isLast = rejected ? likeRejected(fleet, rejected) : hasSenior(fleet, wanted);
  const left = ranked.filter(({ id }) => !rejected?.includes(id));
  const [best = ranked[0], ...others] = left.sort((a, b) => Number(isLast(a)) - Number(isLast(b)));
  return [best, ...others];
}

/** Not ruled out, since it may have been one enclave's revocation that the client minded. */
function likeRejected(fleet: Fleet, rejected: readonly string[]): (one: Connected) => boolean {
  const releases = fleet
    .connected()
    .filter(({ id }) => rejected.includes(id))
    .map(releaseOf);
  return (one) => fleet.isRevoked(one) || releases.includes(releaseOf(one));
}

function hasSenior(fleet: Fleet, wanted: Wanted): (one: Connected) => boolean {
  const sound = fleet.serving(wanted).filter((one) => !fleet.isRevoked(one));
  return (one) => {
    const senior = sound.find((other) => roleOf(other) === roleOf(one));
    return !senior || !sound.includes(one) || releaseOf(senior) !== releaseOf(one);
  };
}

/** Enclaves with other models, or on other platforms, are no releases of each other. */
function roleOf({ enclave }: Connected): string {
  return `${enclave.attestation.platform} ${enclave.identity.model_id}`;
}

/** Nitro's PCR3 and PCR4 measure the parent, and are no part of a release. */
function releaseOf({ enclave: { evidence, identity } }: Connected): string {
  const { pcr3: _role, pcr4: _instance, ...image } = evidence.measurements;
  return JSON.stringify([image, toHex(identity.model_hash)]);
}
