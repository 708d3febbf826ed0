import { equal } from '../../protocol/bytes.js';
import type { PublicKey, Signer } from '../../protocol/crypto/index.js';
import { InputError, VerificationError } from '../../protocol/errors.js';
import { searchLabel, type UserState, updateLabel } from '../../protocol/kt/index.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { type Release, signReleases, verifyReleases } from '../../verifier/directory/releases.js';
import type { Measurements } from '../../verifier/trust.js';
import type { DirectoryConnection, Outcome } from './directory.js';

interface List {
  state: UserState;
  nextVersion: number;
  releases: Release[];
  warnings: string[];
}

/** The version of the list that its signers made last. */
export type LastSigned = number | 'none';

interface ReleaseSigner {
  signer: Signer;
  lastSigned: LastSigned | undefined;
}

/**
 * Anyone with the operator's token can add a version, but none is passed over unless the signer
 * says how far back to go. Otherwise a relay could show junk in place of a revocation, and get
 * the list before it signed again.
 */
async function readList(
  connection: DirectoryConnection,
  state: UserState,
  keys: readonly PublicKey[],
  lastSigned: LastSigned | undefined,
): Promise<List> {
  const { config } = connection;
  const newest = await searchLabel(connection, state, RELEASES_LABEL).catch((error: unknown) => {
    if (error instanceof InputError && error.code === 'NOT_FOUND') return undefined;
    throw error;
  });
  const nextVersion = (newest?.version ?? -1) + 1;
  if (typeof lastSigned === 'number' && lastSigned >= nextVersion) {
    const problem = `the directory shows no version ${lastSigned} of the list of releases`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  }
  const empty = { state: newest?.state ?? state, nextVersion, releases: [], warnings: [] };
  if (!newest) return empty;
  try {
    return { ...empty, releases: verifyReleases(config, newest, keys) };
  } catch (cause) {
    if (!(cause instanceof VerificationError)) throw cause;
    if (lastSigned === undefined) {
      const remedy = 'if it is a forgery, give --last-signed with the last version that is not';
      throw new VerificationError(cause.code, `${cause.message}; ${remedy}`, { cause });
    }
    const list = { ...empty, warnings: [`Passed over: ${cause.message}.`] };
    if (lastSigned === 'none') return list;
    const found = await searchLabel(connection, newest.state, RELEASES_LABEL, lastSigned);
    return { ...list, state: found.state, releases: verifyReleases(config, found, keys) };
  }
}

/** Signs and publishes the next list. It fails if another update gets in between. */
export async function editReleases(
  connection: DirectoryConnection,
  before: UserState,
  { signer, lastSigned }: ReleaseSigner,
  edit: (releases: Release[]) => Release[],
): Promise<Omit<Outcome, 'view' | 'summary'> & { state: UserState }> {
  const { config, trust } = connection;
  const keys = trust.releaseKeys ?? [signer];
  if (!keys.some(({ publicKey }) => equal(publicKey, signer.publicKey))) {
    throw new InputError('KEY_INVALID', 'the key is not among the "releaseKeys" of the trust file');
  }
  const { nextVersion, warnings, ...list } = await readList(connection, before, keys, lastSigned);
  const releases = edit(list.releases);
  const value = signReleases(config, nextVersion, releases, signer);
  const result = await updateLabel(connection, list.state, RELEASES_LABEL, value, nextVersion);
  return {
    state: result.state,
    fields: { version: result.version, releases },
    lines: releases.map(({ name, revoked }) => `  ${revoked ? 'revoked' : 'current'}  ${name}`),
    warnings: [...warnings, ...overlaps(releases)],
  };
}

/** Clients accept an enclave that any current release has, so such a revocation does not stop it. */
function overlaps(releases: Release[]): string[] {
  const current = releases.filter(({ revoked }) => !revoked);
  return releases
    .filter(({ revoked }) => revoked)
    .flatMap((old) =>
      current
        .filter((other) => shareEnclave(old, other))
        .map(({ name }) => `Clients still accept enclaves of ${old.name}: ${name} has them too.`),
    );
}

/** Whether a model is in both, and some registers of each can be those of one enclave. */
function shareEnclave(a: Release, b: Release): boolean {
  const agree = (one: Measurements, other: Measurements): boolean =>
    Object.entries(one).every(([name, value]) => (other[name] ?? value) === value);
  return (
    a.models.some((model) => b.models.includes(model)) &&
    Object.entries(a.measurements).some(([platform, sets]) =>
      sets.some((set) => b.measurements[platform]?.some((other) => agree(set, other))),
    )
  );
}
