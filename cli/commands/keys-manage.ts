import { join } from 'node:path';
import type { Command } from 'commander';
import { openDataFolder } from '../../host/data/folder.js';
import { startManager } from '../../host/directory/manager.js';
import { readIfPresent, replaceFile } from '../../host/files.js';
import { formatAddress } from '../../link/address.js';
import { EMPTY } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { configurationToJson } from '../../protocol/kt/index.js';
import { decodeText } from '../../verifier/text.js';
import { print, printEvent } from '../io/output.js';
import { examples, portOption } from '../options/common.js';
import { stopSignal } from '../stop-signal.js';

interface Flags {
  data: string;
  store?: string;
  host: string;
  port: number;
}

/** Comes before the store is opened, since a store keeps the first settings that it sees. */
async function requireOperator(folder: string): Promise<void> {
  const path = join(folder, 'directory.json');
  const settings = decodeText((await readIfPresent(path)) ?? EMPTY);
  if (settings?.includes('"leafPublicKey"')) return;
  throw new InputError('CONFIG_INVALID', `${path} must give the operator's "leafPublicKey"`);
}

export function declare(command: Command): void {
  command
    .requiredOption('--data <dir>', "the manager's keys, log and directory.json")
    .option('--store <url>', 'keep the log in this postgres:// database')
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(portOption(8082))
    .addHelpText('after', examples('airlock keys manage --data manager'));
}

export async function run({ data: folder, store, host, port }: Flags): Promise<number> {
  // Node takes an empty host to mean every interface.
  if (host === '') throw new InputError('USAGE', '--host is empty');
  await requireOperator(folder);
  const stopped = stopSignal();
  const data = await openDataFolder(folder, store, printEvent);
  try {
    const listen = { kind: 'tcp', host, port } as const;
    const { address, config, close } = await startManager({ data, listen, events: printEvent });
    try {
      const manager = formatAddress(address).replace('tcp:', 'http:');
      const path = join(folder, 'for-relay.json');
      const settings = { manager, configuration: configurationToJson(config) };
      await replaceFile(path, `${JSON.stringify(settings, null, 2)}\n`);
      print(`Manager listening on ${manager}`, `The relay's directory.json: ${path}`);
      await stopped;
    } finally {
      await close();
    }
  } finally {
    await data.store.close();
  }
  return 0;
}
