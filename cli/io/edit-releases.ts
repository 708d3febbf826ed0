import { proveVersions } from '../../client/directory/release-chain.js';
import { equal } from '../../protocol/bytes.js';
import type { PublicKey, Signer } from '../../protocol/crypto/index.js';
import { InputError, VerificationError } from '../../protocol/errors.js';
import { type SearchResult, searchLabel, type UserState } from '../../protocol/kt/index.js';
import { type Release, signReleases } from '../../protocol/releases.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { listOf } from '../../verifier/directory/releases.js';
import type { Measurements } from '../../verifier/trust.js';
import type { DirectoryConnection, Outcome } from './directory.js';
import { sendUpdate } from './directory-update.js';

interface List {
  state: UserState;
  /** The commitment of each version so far. */
  earlier: Uint8Array[];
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
  const found = await searchLabel(connection, state, RELEASES_LABEL).catch((error: unknown) => {
    if (error instanceof InputError && error.code === 'NOT_FOUND') return undefined;
    throw error;
  });
  if (typeof lastSigned === 'number' && lastSigned > (found?.version ?? -1)) {
    const problem = `the directory shows no version ${lastSigned} of the list of releases`;
    throw new VerificationError('KT_VERSION_HIDDEN', problem);
  }
  if (!found) return { state, earlier: [], releases: [], warnings: [] };
  const history = await proveVersions(connection, found.state, found.version + 1);
  const empty = { ...history, releases: [], warnings: [] };
  const newest = { ...found, state: empty.state };
  try {
    return { ...empty, releases: listOf(config, newest, keys).releases };
  } catch (cause) {
    if (!(cause instanceof VerificationError)) throw cause;
    if (lastSigned === undefined) {
      const remedy = 'to pass over it, give --last-signed with the last version that is sound';
      throw new VerificationError(cause.code, `${cause.message}; ${remedy}`, { cause });
    }
    const first = lastSigned === 'none' ? 0 : lastSigned + 1;
    const state = await checkNoneSigned(connection, newest, keys, first);
    const list = { ...empty, state, warnings: [`Passed over: ${cause.message}.`] };
    if (lastSigned === 'none') return list;
    const last = await searchLabel(connection, state, RELEASES_LABEL, lastSigned);
    return { ...list, state: last.state, releases: listOf(config, last, keys).releases };
  }
}

/** To go on from an older list than the last would undo the revocations in between. */
async function checkNoneSigned(
  connection: DirectoryConnection,
  newest: SearchResult,
  keys: readonly PublicKey[],
  first: number,
): Promise<UserState> {
  let { state } = newest;
  for (let version = newest.version - 1; version >= first; version--) {
    const found = await searchLabel(connection, state, RELEASES_LABEL, version);
    state = found.state;
    try {
      listOf(connection.config, found, keys);
    } catch (error) {
      if (error instanceof VerificationError) continue;
      throw error;
    }
    const problem = `--last-signed is too low: a release key also signed version ${version}`;
    throw new InputError('USAGE', problem);
  }
  return state;
}

/** Signs and publishes the next list. It fails if another update gets in between. */
export async function editReleases(
  connection: DirectoryConnection,
  before: UserState,
  { signer, lastSigned }: ReleaseSigner,
  edit: (releases: Release[]) => Release[],
): Promise<Omit<Outcome, 'view' | 'summary'> & { state: UserState; warnings: string[] }> {
  const { config, trust } = connection;
  const keys = trust.releaseKeys ?? [signer];
  if (!keys.some(({ publicKey }) => equal(publicKey, signer.publicKey))) {
    throw new InputError('KEY_INVALID', 'the key is not among the "releaseKeys" of the trust file');
  }
  const { earlier, warnings, ...list } = await readList(connection, before, keys, lastSigned);
  const nextVersion = earlier.length;
  const releases = edit(list.releases);
  const value = signReleases(config, nextVersion, releases, signer, earlier);
  const result = await sendUpdate(connection, list.state, RELEASES_LABEL, value, nextVersion);
  return {
    state: result.state,
    fields: { version: result.version, releases },
    lines: [
      `Version ${result.version} of the list of releases`,
      ...releases.map(({ name, revoked }) => `  ${revoked ? 'revoked' : 'current'}  ${name}`),
    ],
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
