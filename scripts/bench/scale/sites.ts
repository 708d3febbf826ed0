// Relays and enclaves in 1, 2 and 4.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseTrust } from '../../../verifier/trust.js';
import { AIRLOCK, type Daemon, readMetric, startDaemon, until } from '../../daemon.js';
import { newSocketPath, plainCalls, provenCalls, type Server } from '../serve/servers.js';
import { waitingWorkload } from './waiting-model.js';

const SIZES = [1, 2, 4];

export interface Setup {
  enclaves: number;
  /** They are called all at once. */
  servers: Server[];
}

async function startEnclaves(folder: string, models: readonly string[]) {
  const [entry, sockets] = [
    fileURLToPath(new URL('enclaves.js', import.meta.url)),
    newSocketPath(),
  ];
  const { stop } = await startDaemon([entry, join(folder, 'simulator'), sockets, ...models]);
  return { stop, flags: models.map((_, number) => `--enclave=unix:${sockets}${number}`) };
}

async function startRelay(
  folder: string,
  data: string,
  enclaves: readonly string[],
  ...flags: string[]
): Promise<Daemon> {
  const trust = `--trust=${join(folder, 'simulator/trust.json')}`;
  const relay = await startDaemon([
    ...[AIRLOCK, 'relay', '--port=0', `--data=${data}`, trust],
    ...[...enclaves, ...flags],
  ]);
  await until(
    'the enclaves are admitted',
    async () => (await readMetric(relay.url, 'airlock_enclaves_admitted')) === enclaves.length,
  );
  return relay;
}

/** One relay with three models, of which each has another number of enclaves. */
export async function oneRelay(
  folder: string,
): Promise<{ plaintext: Setup[]; proxied: Setup[]; stop(): Promise<unknown> }> {
  const [modelOf, data] = [(size: number): string => `on-${size}`, join(folder, 'relay')];
  const enclaves = await startEnclaves(
    folder,
    SIZES.flatMap((size) => Array<string>(size).fill(modelOf(size))),
  );
  const relay = await startRelay(folder, data, enclaves.flags);
  const trust = `--trust=${join(data, 'trust.json')}`;
  const proxy = await startDaemon([AIRLOCK, 'proxy', relay.url, trust, '--port=0']);
  const through = (daemon: Daemon): Setup[] =>
    SIZES.map((size) => ({
      enclaves: size,
      servers: [plainCalls(daemon, waitingWorkload(modelOf(size)))],
    }));
  return {
    plaintext: through(relay),
    proxied: through(proxy),
    stop: () => Promise.all([proxy, relay, enclaves].map(({ stop }) => stop('SIGKILL'))),
  };
}

/** Four relays with one log and an enclave each. A smaller set-up leaves some of them idle. */
export async function sharedLog(
  folder: string,
  store: string,
): Promise<{ setups: Setup[]; stop(): Promise<unknown> }> {
  const workload = waitingWorkload('shared');
  const enclaves = await startEnclaves(folder, Array(Math.max(...SIZES)).fill(workload.model));
  const [own = '', ...others] = enclaves.flags;
  const data = join(folder, 'shared');
  const first = await startRelay(folder, data, [own], `--store=${store}`);
  const rest = others.map((enclave, number) => {
    cpSync(data, `${data}${number}`, { recursive: true });
    return startRelay(folder, `${data}${number}`, [enclave], `--store=${store}`);
  });
  const relays = [first, ...(await Promise.all(rest))];
  const trust = parseTrust(readFileSync(join(data, 'trust.json')));
  const servers = await Promise.all(
    relays.map(async (relay) => (await provenCalls(relay, workload, trust)).encrypted),
  );
  return {
    setups: SIZES.map((size) => ({ enclaves: size, servers: servers.slice(0, size) })),
    stop: () => Promise.all([...relays, enclaves].map(({ stop }) => stop('SIGKILL'))),
  };
}
