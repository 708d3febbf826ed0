import { type Command, InvalidArgumentError, Option } from 'commander';
import type { WitnessOptions } from '../../host/witnesses/open.js';
import { isKeyName } from '../../protocol/tlog/keys.js';
import { integerFlag } from '../io/flags.js';
import { readWitnessPolicy } from '../io/witnesses.js';

export interface CosigningFlags {
  witnesses?: string | undefined;
  logOrigin?: string | undefined;
  formerLogOrigin?: string | undefined;
  witnessIntervalMs?: number | undefined;
}

/** Node turns bytes that are not UTF-8 into U+FFFD. Later forms of cosignature allow 255 bytes. */
function originFlag(text: string): string {
  if (isKeyName(text) && !text.includes('\uFFFD') && Buffer.byteLength(text) <= 255) return text;
  throw new InvalidArgumentError(
    'Expected a name such as example.com/log, of up to 255 bytes, with no space and no "+".',
  );
}

export async function readCosigning(flags: CosigningFlags): Promise<WitnessOptions> {
  const { witnesses: path, logOrigin, formerLogOrigin, witnessIntervalMs } = flags;
  const witnesses = path === undefined ? undefined : await readWitnessPolicy(path);
  return { witnesses, logOrigin, formerLogOrigin, witnessIntervalMs };
}

export function logOriginOption(): Option {
  return new Option('--log-origin <name>', "the log's name in its checkpoints").argParser(
    originFlag,
  );
}

export function withCosigningFlags(command: Command): Command {
  return command
    .option('--witnesses <file>', "a C2SP policy file with the witnesses' keys and URLs")
    .option(
      '--witness-interval-ms <n>',
      'the time between two rounds of cosigning (default: 1000)',
      integerFlag(10, 3_600_000),
    )
    .addOption(logOriginOption())
    .option('--former-log-origin <name>', 'give up this origin, which witnesses know', originFlag);
}
