import { equal } from '../../protocol/bytes.js';
import type { PublicKey, Signer } from '../../protocol/crypto/index.js';
import { InputError, VerificationError } from '../../protocol/errors.js';
import { searchLabel, type UserState, updateLabel } from '../../protocol/kt/index.js';
import { RELEASES_LABEL } from '../../verifier/directory/labels.js';
import { type Release, signReleases, verifyReleases } from '../../verifier/directory/releases.js';
import type { DirectoryConnection, Outcome } from './directory.js';

interface List {
  state: UserState;
  nextVersion: number;
  releases: Release[];
  warnings: string[];
}

/** Anyone with the operator's token can add a version, so the newest that is validly signed counts. */
async function readList(
  connection: DirectoryConnection,
  state: UserState,
  keys: readonly PublicKey[],
): Promise<List> {
  const warnings: string[] = [];
  let found = await searchLabel(connection, state, RELEASES_LABEL).catch((error: unknown) => {
    if (error instanceof InputError && error.code === 'NOT_FOUND') return undefined;
    throw error;
  });
  if (!found) return { state, nextVersion: 0, releases: [], warnings };
  const nextVersion = found.version + 1;
  for (;;) {
    const list = { state: found.state, nextVersion, releases: [], warnings };
    try {
      return { ...list, releases: verifyReleases(connection.config, found, keys) };
    } catch (error) {
      if (!(error instanceof VerificationError)) throw error;
      warnings.push(`Passed over: ${error.message}.`);
    }
    if (found.version === 0) return list;
    found = await searchLabel(connection, found.state, RELEASES_LABEL, found.version - 1);
  }
}

/** Signs and publishes the next list. It fails if another update gets in between. */
export async function editReleases(
  connection: DirectoryConnection,
  before: UserState,
  signer: Signer,
  edit: (releases: Release[]) => Release[],
): Promise<Omit<Outcome, 'view' | 'summary'> & { state: UserState }> {
  const { config, trust } = connection;
  const keys = trust.releaseKeys ?? [signer];
  if (!keys.some(({ publicKey }) => equal(publicKey, signer.publicKey))) {
    throw new InputError('KEY_INVALID', 'the key is not among the "releaseKeys" of the trust file');
  }
  const { nextVersion, warnings, ...list } = await readList(connection, before, keys);
  const releases = edit(list.releases);
  const value = signReleases(config, nextVersion, releases, signer);
  const result = await updateLabel(connection, list.state, RELEASES_LABEL, value, nextVersion);
  // This fails if the directory stored the list as another version, where no client would take it.
  verifyReleases(config, result, keys);
  return {
    state: result.state,
    fields: { version: result.version, releases },
    lines: releases.map(({ name, revoked }) => `  ${revoked ? 'revoked' : 'current'}  ${name}`),
    warnings,
  };
}
