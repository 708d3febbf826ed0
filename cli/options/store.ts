import { type Command, Option } from 'commander';

export function withStoreFlags(command: Command): Command {
  return command
    .requiredOption('--data <dir>', "the relay's data folder")
    .addOption(
      new Option('--store <url>', "the relay's postgres:// database").env('AIRLOCK_STORE'),
    );
}
