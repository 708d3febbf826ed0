// What an audit of the receipts' log takes from the directory.
import { AirlockError, InputError } from '../../protocol/errors.js';
import { NEW_USER, searchLabel } from '../../protocol/kt/index.js';
import { directoryApi } from '../../protocol/remote/directory.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import { enclaveLabel } from '../../verifier/directory/labels.js';
import { consultDirectory, DIRECTORY_CHECKS } from '../../verifier/directory/proof.js';
import { Checklist } from '../../verifier/report.js';
import { type Trust, type TrustInput, toTrust } from '../../verifier/trust.js';
import { followDirectory } from './follower.js';

/**
 * For auditing a log: a trust that pins every release so far. Revoked ones are among them, since
 * the log holds their inferences too. Never give the result to a client.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { auditLog, parseTrust, pinReleases } from 'airlock-tee';
 *
 * const url = 'http://127.0.0.1:8080';
 * const trust = await pinReleases(url, parseTrust(await readFile('trust.json')));
 * const report = await auditLog(url, trust);
 * ```
 */
export async function pinReleases(url: string | URL, given: TrustInput): Promise<Trust> {
  const trust = toTrust(given);
  // It is the audit that waits for the witnesses, and reports on them.
  const directory = followDirectory(
    relayApi(url, fetch),
    { ...trust, witnesses: undefined },
    Date.now,
  );
  return (await consultDirectory(new Checklist(DIRECTORY_CHECKS), trust, directory?.current)).trust;
}

/** Warnings and not findings: a revoked enclave's receipts belong in the log, and an archive has no directory. */
export async function revocationWarnings(
  url: string | URL,
  { directory: config }: Trust,
  ids: readonly string[],
): Promise<string[]> {
  if (!config) return [];
  const connection = {
    config,
    clock: Date.now,
    transport: directoryApi(relayApi(url, fetch), config),
  };
  const warnings: string[] = [];
  let { view } = NEW_USER;
  for (const id of ids) {
    try {
      const found = await searchLabel(connection, { ...NEW_USER, view }, enclaveLabel(id));
      view = found.state.view;
      if (found.version > 0) warnings.push(`The log holds the revoked enclave ${id}.`);
    } catch (error) {
      if (!(error instanceof AirlockError)) throw error;
      if (!(error instanceof InputError && error.code === 'NOT_FOUND')) {
        return [...warnings, `Revocations of enclaves were not checked: ${error.message}.`];
      }
      warnings.push(`The directory does not list the enclave ${id}.`);
    }
  }
  return warnings;
}
