import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { auditDirectory } from '../../client/directory/audit.js';
import { AUDITOR_STATE } from '../../client/directory/state-file.js';
import { equal } from '../../protocol/bytes.js';
import type { Signer } from '../../protocol/crypto/index.js';
import { InputError, ServiceError } from '../../protocol/errors.js';
import { errorFields } from '../../protocol/events.js';
import { type AuditorState, type Configuration, signAuditorHead } from '../../protocol/kt/index.js';
import { checkFresh } from '../../protocol/kt/user/head.js';
import { asOf, connect, type DirectoryFlags, readSigner, report } from '../io/directory.js';
import { openStateFile } from '../io/directory-state.js';
import { integerFlag } from '../io/flags.js';
import { print, printEvent } from '../io/output.js';
import { startProgress } from '../io/progress.js';
import { examples } from '../options/common.js';
import { RELAY, TRUST, withDirectoryFlags } from '../options/keys.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends DirectoryFlags {
  key?: string;
  follow?: number;
}

async function readAuditorKey(config: Configuration, flags: Flags): Promise<Signer | undefined> {
  if (flags.key === undefined) return undefined;
  if (flags.state === undefined) {
    throw new InputError('USAGE', '--key needs --state: an auditor that forgets could sign a fork');
  }
  const signer = await readSigner(flags.key);
  if (config.mode === 'thirdPartyAuditing' && equal(signer.publicKey, config.auditorPublicKey)) {
    return signer;
  }
  throw new InputError('KEY_INVALID', `${flags.key} is not the key of this directory's auditor`);
}

/** An outage is waited out. A failed audit ends the command. */
async function repeat(round: () => Promise<unknown>, seconds: number): Promise<void> {
  const stop = new AbortController();
  void stopSignal().then(() => stop.abort());
  let lastFault: unknown;
  while (!stop.signal.aborted) {
    try {
      await round();
      lastFault = undefined;
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      if (error.message !== lastFault) printEvent('directory_unavailable', errorFields(error));
      lastFault = error.message;
    }
    await sleep(seconds * 1000, undefined, { signal: stop.signal }).catch(() => {});
  }
}

export function declare(command: Command): void {
  withDirectoryFlags(command)
    .option('--state <file>', 'go on from the last audit; required with --key')
    .option('--key <file>', "the auditor's private key")
    .addOption(
      new Option('--follow <seconds>', 'keep running, and look for new entries this often')
        .argParser(integerFlag(1, 86_400))
        .conflicts('json'),
    )
    .addHelpText('after', examples(`airlock keys audit ${RELAY} ${TRUST}`));
}

export async function run(url: string, flags: Flags): Promise<number> {
  const { config, transport, clock } = await connect(url, flags);
  const signer = await readAuditorKey(config, flags);
  const file = await openStateFile(flags.state, AUDITOR_STATE, config);
  let state: AuditorState = file.state;

  async function round(): Promise<void> {
    const progress = startProgress('Entries');
    const next = await auditDirectory(transport, config, state, ({ view }, logSize) =>
      progress.update(view.size, logSize),
    ).finally(progress.end);
    // A follower outlasts a stale head, as it does any outage. One from the future is never signed.
    checkFresh(config, next.view, { freshAt: flags.follow ? 0 : clock(), notAfter: clock() });
    // The state is durable before it is signed, so that no crash leads to signing two histories.
    if (next !== state) await file.save(next);
    state = next;
    if (signer) await transport.submitAuditorHead(signAuditorHead(config, state, signer));
  }

  return report(flags, async () => {
    if (flags.follow === undefined) await round();
    else {
      print(`Auditing the directory at ${url} until stopped`);
      await repeat(round, flags.follow);
    }
    const { view } = state;
    if (view.size === 0) throw new ServiceError('KT_UNAVAILABLE', 'the directory never answered');
    const signed = signer ? ', and the auditor has signed them' : '';
    return { view, summary: `All ${view.size} entries follow the rules${signed}, ${asOf(view)}.` };
  });
}
