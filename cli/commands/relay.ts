import { type Command, Option } from 'commander';
import { PCS_UPDATES, type Pcs } from '../../host/collateral/pcs.js';
import type { Tls } from '../../host/http/server.js';
import type { Limits } from '../../host/limits.js';
import { LIMITS } from '../../host/limits.js';
import type { Admission } from '../../host/relay.js';
import { type Address, formatAddress, parseAddress } from '../../link/address.js';
import { InputError } from '../../protocol/errors.js';
import { applyConfig, repeatable } from '../io/config.js';
import { integerFlag, urlFlag } from '../io/flags.js';
import { readText, readTrust } from '../io/input.js';
import { print, printEvent } from '../io/output.js';
import { type AccessLogFlags, accessLogOf, withAccessLogFlags } from '../options/access-log.js';
import { examples, policyOption, portOption } from '../options/common.js';
import { corsOption } from '../options/cors.js';
import { type CosigningFlags, readCosigning, withCosigningFlags } from '../options/cosigning.js';
import { trustedProxyOption } from '../options/trusted-proxy.js';
import { serveRelay } from '../serve-relay.js';
import { stopSignal } from '../stop-signal.js';

interface Flags extends Limits, CosigningFlags, AccessLogFlags {
  enclave?: Address[];
  trust?: string;
  data?: string;
  store?: string;
  model?: string;
  kms?: boolean;
  policy?: string;
  open?: boolean;
  cors?: string[];
  trustedProxy?: string[];
  host: string;
  port: number;
  pcs?: string;
  pcsRootCrl?: string;
  pcsUpdate?: Pcs['update'];
  tlsCert?: string;
  tlsKey?: string;
}

export function declare(command: Command): void {
  command
    .option('--config <file>', 'JSON with any of these flags, in camelCase')
    .option(
      '--enclave <address>',
      'vsock://CID:PORT, tcp://HOST:PORT or unix:PATH; give it once for each enclave',
      repeatable(parseAddress),
    )
    .option('--trust <file>', 'the enclaves and models to admit')
    .option('--model <path>', 'a model, sealed or not, for the enclaves that await one')
    .option('--kms', "ask AWS KMS for the sealed model's key")
    .option('--data <dir>', 'where to keep the keys, the log and a trust.json for clients')
    .option('--store <url>', 'keep the log in this postgres:// database, which relays can share')
    .option('--pcs <url>', 'for TDX: the PCCS or PCS from which to fetch collateral', urlFlag)
    .option(
      '--pcs-root-crl <url>',
      "for TDX: Intel's root CRL, if --pcs does not serve it",
      urlFlag,
    )
    .addOption(
      new Option(
        '--pcs-update <set>',
        "for TDX: Intel's ratings; only early follows a new advisory at once",
      ).choices(PCS_UPDATES),
    )
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(portOption())
    .addOption(policyOption())
    .option('--open', 'with no policy, allow everyone even beyond loopback')
    .addOption(corsOption())
    .addOption(trustedProxyOption())
    .option('--tls-cert <file>', 'serve HTTPS with this certificate chain, in PEM')
    .option('--tls-key <file>', "the certificate's private key, in PEM");
  withAccessLogFlags(command);
  withCosigningFlags(command);
  for (const [name, { fallback, max, meaning }] of Object.entries(LIMITS)) {
    const flag = name.replace(/[A-Z]/g, '-$&').toLowerCase();
    command.option(`--${flag} <n>`, `limit: ${meaning}`, integerFlag(1, max), fallback);
  }
  command
    .addHelpText(
      'after',
      '\n--enclave, --trust and --data are required. AIRLOCK_MAX_QUEUE and the like override the\nconfig file, and flags override both.',
    )
    .addHelpText(
      'after',
      examples(
        'airlock relay --enclave vsock://16:5000 --trust admit.json --data /var/lib/airlock',
        `AIRLOCK_STORE='postgres://airlock@db/airlock?sslmode=verify-full' airlock relay --config relay.json`,
      ),
    )
    .hook('preAction', () => applyConfig(command, process.env));
}

export async function run(flags: Flags, command: Command): Promise<number> {
  const { data, host, port } = flags;
  checkFlags(flags);
  const stopped = stopSignal();
  const relay = await serveRelay(data || missing('data'), {
    async reread() {
      await applyConfig(command, process.env, ['enclave', 'trust', 'model', 'kms']);
      return readAdmission(command.opts());
    },
    store: flags.store,
    // Node takes an empty host to mean every interface.
    listen: { kind: 'tcp', host: host || missing('host'), port },
    tls: await readTls(flags),
    policy: flags.policy,
    open: flags.open,
    cors: flags.cors,
    trustedProxy: flags.trustedProxy,
    pcs:
      (flags.pcs ?? flags.pcsRootCrl ?? flags.pcsUpdate) === undefined
        ? undefined
        : {
            url: flags.pcs ?? missing('pcs'),
            rootCrlUrl: flags.pcsRootCrl,
            update: flags.pcsUpdate,
          },
    ...(await readCosigning(flags)),
    accessLog: accessLogOf(flags),
    limits: flags,
    ...(await readAdmission(flags)),
    events: printEvent,
  });
  printEvent('relay_listening', { url: relay.url });
  print(`Relay listening on ${relay.url}`, `Trust file for clients: ${relay.trustPath}`);
  await stopped;
  printEvent('relay_draining');
  await relay.close();
  printEvent('relay_stopped');
  return 0;
}

function missing(name: string): never {
  throw new InputError('USAGE', `give --${name}, as a flag or in the config file`);
}

async function readAdmission(flags: Flags): Promise<Admission> {
  return {
    enclaves: enclavesOf(flags),
    trust: await readTrust(flags.trust || missing('trust')),
    ...(await readOffer(flags)),
  };
}

/** To read a model takes much of the enclave's code, which most relays need not load. */
async function readOffer({ model, kms }: Flags): Promise<Pick<Admission, 'model' | 'kms'>> {
  if (model === undefined && !kms) return { model };
  return (await import('../io/model-source.js')).readDelivery(model, kms);
}

function enclavesOf({ enclave = missing('enclave') }: Flags): Address[] {
  if (new Set(enclave.map(formatAddress)).size === enclave.length) return enclave;
  throw new InputError('USAGE', '--enclave names one address twice');
}

function checkFlags(flags: Flags): void {
  const { maxBodyBytes, maxBufferedBytes } = flags;
  enclavesOf(flags);
  if (maxBufferedBytes < maxBodyBytes)
    throw new InputError('USAGE', '--max-buffered-bytes is less than --max-body-bytes');
}

async function readTls({ tlsCert, tlsKey }: Flags): Promise<Tls | undefined> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  const tls = {
    cert: await readText(tlsCert ?? missing('tls-cert')),
    key: await readText(tlsKey ?? missing('tls-key')),
  };
  // Node would start without them, and fail each handshake.
  if (tls.cert && tls.key) return tls;
  throw new InputError('CONFIG_INVALID', `${tls.cert ? tlsKey : tlsCert} is empty`);
}
