import { type Command, Option } from 'commander';
import { integerFlag } from '../io/flags.js';
import { jsonOption } from './common.js';

export const RELAY = 'http://127.0.0.1:8080';
export const TRUST = '--trust airlock-data/trust.json';
export const TOKEN = '--token-file airlock-data/admin.token';
export const STATE = 'where to keep what has been verified, so that a fork or a rollback is caught';

export function withDirectoryFlags(command: Command): Command {
  return command
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'a trust file that pins the directory')
    .addOption(jsonOption());
}

export function withReadFlags(command: Command): Command {
  return withDirectoryFlags(command).requiredOption('--state <file>', STATE);
}

export function withWriteFlags(command: Command): Command {
  return withDirectoryFlags(command)
    .requiredOption('--token-file <file>', "the operator's token")
    .option('--state <file>', 'record the new version here as yours, for keys monitor');
}

export function lastSignedOption(): Option {
  return new Option(
    '--last-signed <version>',
    'if the newest list is forged, go on from this version, or from "none"',
  ).argParser((text) => (text === 'none' ? text : integerFlag(0, 2 ** 32 - 1)(text)));
}
