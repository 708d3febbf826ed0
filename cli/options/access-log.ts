import { type Command, Option } from 'commander';
import { type AccessLogOptions, ADDRESS_DETAILS } from '../../host/http/access-log.js';
import { InputError } from '../../protocol/errors.js';

export interface AccessLogFlags {
  accessLog?: string;
  accessLogAddresses?: AccessLogOptions['addresses'];
}

export function withAccessLogFlags(command: Command): Command {
  return command
    .option('--access-log <file>', 'append a JSON line for each request; SIGHUP opens it again')
    .addOption(
      new Option(
        '--access-log-addresses <detail>',
        "how much of a caller's address it holds (default: none)",
      ).choices(ADDRESS_DETAILS),
    );
}

export function accessLogOf(flags: AccessLogFlags): AccessLogOptions | undefined {
  const { accessLog: path, accessLogAddresses: addresses } = flags;
  if (path !== undefined) return { path, addresses: addresses ?? 'none' };
  if (addresses === undefined) return undefined;
  throw new InputError('USAGE', '--access-log-addresses needs --access-log');
}
