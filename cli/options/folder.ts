// The flags by which a command finds a relay's folder and store.
import { type Command, Option } from 'commander';
import { InputError } from '../../protocol/errors.js';
import { applyConfig } from '../io/config.js';

/** The keys of a relay's configuration that such a command takes, if it has a flag for them. */
const SHARED = ['data', 'store', 'logOrigin'];

export function withDataFlags(
  command: Command,
  meaning: string = "the relay's data folder",
): Command {
  return command
    .option('--data <dir>', meaning)
    .option('--config <file>', "the relay's config file, in place of --data")
    .hook('preAction', async () => {
      const { data, config } = command.opts();
      // --data alone must not pair its folder with a store from a file that was never named.
      if (config !== undefined || data === undefined)
        await applyConfig(command, process.env, SHARED);
      if (!command.getOptionValue('data'))
        throw new InputError('USAGE', 'give --data, or a --config that has "data"');
    });
}

export function withStoreFlags(command: Command): Command {
  return withDataFlags(command).addOption(
    new Option('--store <url>', "the relay's postgres:// database").env('AIRLOCK_STORE'),
  );
}
