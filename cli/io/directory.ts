// What the `keys` commands share: the connection, the state file and the report.

import { existsSync } from 'node:fs';
import { USER_STATE } from '../../client/directory/state-file.js';
import { witnessHead } from '../../client/log/witnessed.js';
import { loadSigner } from '../../host/keys.js';
import { equal } from '../../protocol/bytes.js';
import type { Signer } from '../../protocol/crypto/index.js';
import { InputError, VerificationError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import * as kt from '../../protocol/kt/index.js';
import { newestTimestamp, type View } from '../../protocol/kt/user/state.js';
import { type DirectoryApi, directoryApi } from '../../protocol/remote/directory.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import { conform } from '../../protocol/schema.js';
import { formatTime } from '../../protocol/time.js';
import { Checklist } from '../../verifier/report.js';
import type { Trust } from '../../verifier/trust.js';
import { openStateFile } from './directory-state.js';
import { readText, readTrust } from './input.js';
import { printJson, printReport } from './output.js';

export interface DirectoryFlags {
  trust: string;
  state?: string;
  tokenFile?: string;
  json?: boolean;
}

export interface DirectoryConnection extends kt.Connection {
  transport: DirectoryApi;
  trust: Trust;
  /** Resolves once this head is in the log, under any quorum that the trust file demands. */
  witnessed(view: View): Promise<void>;
}

export async function readToken(path: string): Promise<string> {
  const token = (await readText(path)).trim();
  if (/^[\x21-\x7e]+$/.test(token)) return token;
  throw new InputError('KEY_INVALID', `${path} must hold the operator's token and nothing else`);
}

export async function connect(url: string, flags: DirectoryFlags): Promise<DirectoryConnection> {
  const relay = relayApi(url, fetch);
  const trust = await readTrust(flags.trust);
  const config = trust.directory;
  if (config === undefined) {
    const remedy = 'a relay writes one with its directory to its data folder';
    throw new InputError('TRUST_INVALID', `the trust file has no "directory"; ${remedy}`);
  }
  const token = flags.tokenFile === undefined ? undefined : await readToken(flags.tokenFile);
  return {
    config,
    transport: directoryApi(relay, config, token),
    clock: Date.now,
    trust,
    witnessed: (view) => witnessHead(relay, trust, view),
  };
}

export async function readSigner(path: string): Promise<Signer> {
  if (existsSync(path)) return loadSigner(path);
  throw new InputError('FILE_UNREADABLE', `there is no ${path}; airlock keys keygen makes a key`);
}

/** What a command has verified. */
export interface Outcome {
  view: View;
  /** One sentence for the report. */
  summary: string;
  /** Added to the JSON report. */
  fields?: object;
  /** Added to the text report. */
  lines?: string[];
  warnings?: string[];
}

export function asOf(view: View): string {
  return `as of ${formatTime(newestTimestamp(view))}`;
}

/** Prints the verdict on `work`, and gives the exit code. */
export async function report(flags: DirectoryFlags, work: () => Promise<Outcome>): Promise<number> {
  const checks = new Checklist({ directory: 'Directory' });
  let outcome: Outcome | undefined;
  const verdict = await checks.conclude(async () => {
    outcome = await checks.run('directory', work, ({ summary }) => summary);
    for (const warning of outcome.warnings ?? []) checks.warn(warning);
  });
  if (!flags.json || !outcome) return printReport(verdict, flags.json, outcome?.lines);
  const { view, fields } = outcome;
  printJson({
    ...verdict,
    ...fields,
    treeSize: view.size,
    asOf: formatTime(newestTimestamp(view)),
  });
  return 0;
}

/** The wrong trust file looks like a forgery. The relay's word on it changes only the message. */
async function explain(error: unknown, url: string, config: kt.Configuration): Promise<never> {
  if (!(error instanceof VerificationError)) throw error;
  const served = await relayApi(url, fetch)
    .get('/directory/configuration')
    .then((body) => conform(kt.configurationSchema, parseJson(body)))
    .catch(() => config);
  if (!equal(kt.configurationId(served), kt.configurationId(config))) {
    error.message += '; the relay says that its directory is not the one in the trust file';
  }
  throw error;
}

/** Runs a user's operation. The state file changes only if the directory's proofs verify. */
export async function asUser(
  url: string,
  flags: DirectoryFlags,
  work: (
    connection: DirectoryConnection,
    state: kt.UserState,
  ) => Promise<Omit<Outcome, 'view'> & { state: kt.UserState }>,
): Promise<number> {
  const connection = await connect(url, flags);
  const file = await openStateFile(flags.state, USER_STATE, connection.config);
  return report(flags, async () => {
    const { state, ...outcome } = await work(connection, file.state).catch((error: unknown) =>
      explain(error, url, connection.config),
    );
    await file.save(state);
    await connection.witnessed(state.view);
    return { ...outcome, view: state.view };
  });
}
