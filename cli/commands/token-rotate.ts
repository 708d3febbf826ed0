import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { rotateToken, tokenPath } from '../../host/data/token.js';
import { InputError } from '../../protocol/errors.js';
import { formatTime } from '../../protocol/time.js';
import { integerFlag } from '../io/flags.js';
import { print } from '../io/output.js';
import { examples } from '../options/common.js';
import { withDataFlags } from '../options/folder.js';

const MAX_GRACE_SECONDS = 30 * 86_400;

export function declare(command: Command): void {
  withDataFlags(command)
    .option(
      '--grace <seconds>',
      'how long the old token goes on working',
      integerFlag(0, MAX_GRACE_SECONDS),
      0,
    )
    .addHelpText('after', examples('airlock token rotate --config relay.json --grace 3600'));
}

export async function run({ data, grace }: { data: string; grace: number }): Promise<number> {
  if (!existsSync(join(data, 'log.key')))
    throw new InputError('USAGE', `${data} is not the data folder of a relay`);
  const until = grace > 0 ? Date.now() + grace * 1000 : undefined;
  await rotateToken(data, until);
  print(
    `${tokenPath(data)} holds the new token. The old one ${until ? `works until ${formatTime(until)}` : 'no longer works'}.`,
  );
  return 0;
}
