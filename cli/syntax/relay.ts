import type { Command } from 'commander';
import { parseAddress } from '../../link/address.js';
import { lazily, portOption } from './shared.js';

export function addRelayCommands(program: Command): void {
  program
    .command('relay')
    .description('run the relay daemon')
    .requiredOption('--enclave <address>', 'unix:PATH or tcp://HOST:PORT', parseAddress)
    .requiredOption('--trust <file>', 'the enclaves and models to admit')
    .requiredOption('--data <dir>', 'where to keep the log, the keys and a trust.json for clients')
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(portOption())
    .action(lazily(() => import('../commands/relay.js')));
}
