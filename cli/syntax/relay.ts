import type { Command } from 'commander';
import { LIMITS } from '../../host/limits.js';
import { parseAddress } from '../../link/address.js';
import { applyConfig, repeatable } from '../io/config.js';
import { integerFlag, urlFlag } from '../io/flags.js';
import { examples, lazily, policyOption, portOption } from './shared.js';

export function addRelayCommands(program: Command): void {
  const relay = program
    .command('relay')
    .description('run the relay daemon')
    .option('--config <file>', 'JSON with any of these flags, in camelCase')
    .option(
      '--enclave <address>',
      'vsock://CID:PORT, tcp://HOST:PORT or unix:PATH; give it once for each enclave',
      repeatable(parseAddress),
    )
    .option('--trust <file>', 'the enclaves and models to admit')
    .option('--data <dir>', 'where to keep the keys, the log and a trust.json for clients')
    .option('--store <url>', 'keep the log in this postgres:// database, which relays can share')
    .option('--pcs <url>', 'for TDX: the PCCS or PCS from which to fetch collateral', urlFlag)
    .option(
      '--pcs-root-crl <url>',
      "for TDX: Intel's root CRL, if --pcs does not serve it",
      urlFlag,
    )
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(portOption())
    .addOption(policyOption())
    .option('--open', 'with no policy, allow everyone even beyond loopback')
    .option('--tls-cert <file>', 'serve HTTPS with this certificate chain, in PEM')
    .option('--tls-key <file>', "the certificate's private key, in PEM");
  for (const [name, { fallback, max, meaning }] of Object.entries(LIMITS)) {
    const flag = name.replace(/[A-Z]/g, '-$&').toLowerCase();
    relay.option(`--${flag} <n>`, `limit: ${meaning}`, integerFlag(1, max), fallback);
  }
  relay
    .addHelpText(
      'after',
      '\n--enclave, --trust and --data are required. AIRLOCK_MAX_QUEUE and the like override the\nconfig file, and flags override both.',
    )
    .addHelpText(
      'after',
      examples(
        'airlock relay --enclave vsock://16:5000 --trust admit.json --data /var/lib/airlock',
        'AIRLOCK_STORE=postgres://airlock@db/airlock airlock relay --config relay.json',
      ),
    )
    .hook('preAction', () => applyConfig(relay, process.env))
    .action(lazily(() => import('../commands/relay.js')));
}
