// What the directory says about an enclave, from proofs that need no earlier state.

import type { DirectoryProof } from '../../protocol/bundle.js';
import { equal } from '../../protocol/bytes.js';
import type { PublicKey } from '../../protocol/crypto/index.js';
import { PolicyError, VerificationError } from '../../protocol/errors.js';
import { enclaveId } from '../../protocol/identity.js';
import * as kt from '../../protocol/kt/index.js';
import { checkFresh } from '../../protocol/kt/user/head.js';
import { afresh, type Recall } from '../../protocol/recall.js';
import type { Release } from '../../protocol/releases.js';
import { formatTime } from '../../protocol/time.js';
import type { TrustedEnclave } from '../enclave.js';
import { currentRelease } from '../enclave.js';
import type { Steps } from '../report.js';
import type { Trust } from '../trust.js';
import { withReleases } from '../trust.js';
import { enclaveLabel, RELEASES_LABEL } from './labels.js';
import { listOf } from './releases.js';
import { requireLoggedHead } from './witnessed-head.js';

export const DIRECTORY_CHECKS = { releases: 'Releases', revocation: 'Revocation' } as const;

/** Gives an encoded SearchResponse for a label's greatest version, to a request with no `last`. */
export type Proofs = (
  part: keyof DirectoryProof,
  label: Uint8Array,
) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

export interface DirectoryAppraisal {
  /** The trust file, with the measurements and models of the releases if it leaves them open. */
  trust: Trust;
  /**
   * Throws if the enclave or its release is revoked, or if the proofs were stale at `moment`. With
   * `logged`, entries that are proven to be in the log, the proofs' heads must be among those.
   */
  check(enclave: TrustedEnclave, moment: kt.Moment, logged?: readonly Uint8Array[]): Promise<void>;
}

export const ANY_TIME: kt.Moment = { freshAt: 0, notAfter: Infinity };

async function proofOf(
  proofs: Proofs,
  part: keyof DirectoryProof,
  label: Uint8Array,
): Promise<Uint8Array> {
  const proof = await proofs(part, label);
  if (proof !== undefined) return proof;
  throw new PolicyError('NOT_IN_DIRECTORY', `the directory's proof of the ${part} is missing`);
}

/** Takes no clock. Whether the proof is fresh, and what it says, are checked each time that it is used. */
function read(config: kt.Configuration, label: Uint8Array, proof: Uint8Array): kt.SearchResult {
  const response = kt.decode(kt.SearchResponse(config), proof, "the directory's proof");
  return kt.verifySearch(config, kt.NEW_USER, { label, version: undefined }, response, ANY_TIME);
}

function readReleases(
  config: kt.Configuration,
  keys: readonly PublicKey[],
  proof: Uint8Array,
): kt.SearchResult & { releases: Release[] } {
  const found = read(config, RELEASES_LABEL, proof);
  return { ...found, releases: listOf(config, found, keys).releases };
}

function checkListing(enclave: TrustedEnclave, id: string, listed: kt.SearchResult): void {
  if (listed.version > 0) throw new PolicyError('ENCLAVE_REVOKED', `the enclave ${id} is revoked`);
  if (equal(listed.value, enclave.attestation.identity)) return;
  const problem = `the directory lists another identity for the enclave ${id}`;
  throw new VerificationError('IDENTITY_MISMATCH', problem);
}

/** Comes in two steps, since the releases decide which enclaves can be appraised at all. */
export async function consultDirectory(
  checks: Steps<keyof typeof DIRECTORY_CHECKS>,
  trust: Trust,
  proofs: Proofs = () => undefined,
  recall: Recall = afresh,
): Promise<DirectoryAppraisal> {
  const { directory: config, releaseKeys } = trust;
  if (!releaseKeys || !config) checks.omit('releases');
  if (!config) {
    checks.omit('revocation');
    return { trust, check: async () => {} };
  }

  let list: (kt.SearchResult & { releases: Release[] }) | undefined;
  if (releaseKeys) {
    list = await checks.run(
      'releases',
      async () =>
        recall(
          readReleases,
          config,
          releaseKeys,
          await proofOf(proofs, 'releases', RELEASES_LABEL),
        ),
      ({ version }) =>
        `A release key signed version ${version} of the list that stands in for pinned measurements.`,
    );
  }

  const standing = async (
    enclave: TrustedEnclave,
    moment: kt.Moment,
    logged: readonly Uint8Array[] | undefined,
  ): Promise<string> => {
    const release = list && currentRelease(enclave, list.releases);
    const id = enclaveId(enclave.identity.signing_key);
    const label = enclaveLabel(id);
    const listed = recall(read, config, label, await proofOf(proofs, 'enclave', label));
    checkListing(enclave, id, listed);
    const results = list ? [list, listed] : [listed];
    for (const { state } of results) checkFresh(config, state.view, moment);
    if (logged) for (const { state } of results) requireLoggedHead(state.view, logged);
    const asOf = formatTime(Math.min(...results.map(({ timestamp }) => timestamp)));
    const subject = release ? `${id} and its release ${release.name} were` : `${id} was`;
    return `The enclave ${subject} not revoked as of ${asOf}.`;
  };
  return {
    trust: list ? withReleases(trust, list.releases) : trust,
    async check(enclave, moment, logged) {
      await checks.run('revocation', () => standing(enclave, moment, logged), String);
    },
  };
}
