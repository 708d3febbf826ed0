// Two simulated enclaves and one or two relays, as processes that can be killed and started again.
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseTrust, type Trust } from '../../verifier/trust.js';
import { AIRLOCK, type Daemon, readMetric, startDaemon, until } from '../daemon.js';
import { type Cable, layCable } from './cable.js';

export interface Site {
  readonly relays: Daemon[];
  readonly enclaves: Daemon[];
  readonly cables: readonly Cable[];
  readonly trust: Trust;
  url(relay: number): string;
  relayArgs(relay: number): string[];
  startRelay(relay: number): Promise<void>;
  startEnclave(enclave: number): Promise<void>;
  /** Waits until both enclaves are admitted, by whichever relay. */
  admitted(): Promise<void>;
}

/** Starts a relay, given the words after `airlock`. */
export type Launch = (args: readonly string[]) => Promise<Daemon>;

/**
 * With a PostgreSQL `store` there are two relays. The first has the first enclave. The second has
 * the other, and stands by for the first too.
 */
export async function startSite(
  folder: string,
  disk: string,
  store?: string,
  launch: Launch = (args) => startDaemon([AIRLOCK, ...args]),
): Promise<Site> {
  const at = (name: string, number: number | '' = ''): string => join(folder, `${name}${number}`);
  const dataFolder = (relay: number): string => join(disk, `relay${relay}`);
  const relays: Daemon[] = [];
  const enclaves: Daemon[] = [];
  const cables = [0, 1].map((number) => layCable(at('cable', number), at('enclave', number)));

  async function startEnclave(number: number): Promise<void> {
    enclaves[number] = await startDaemon([
      ...[AIRLOCK, 'enclave', '--platform=simulated-nitro', '--workers=1', '--tally-seconds=1'],
      ...[`--listen=unix:${at('enclave', number)}`, `--simulator-data=${at('simulator')}`],
    ]);
  }

  function relayArgs(number: number): string[] {
    const served = store && number === 0 ? [0] : [0, 1];
    return [
      ...['relay', '--port=0', `--data=${dataFolder(number)}`],
      `--trust=${join(at('simulator'), 'trust.json')}`,
      ...served.map((enclave) => `--enclave=unix:${at('cable', enclave)}`),
      ...(store ? [`--store=${store}`] : []),
    ];
  }

  async function startRelay(number: number): Promise<void> {
    relays[number] = await launch(relayArgs(number));
  }

  const admitted = (count: number): Promise<void> =>
    until(`${count} enclaves are admitted`, async () => {
      const counts = relays.map(({ url }) => readMetric(url, 'airlock_enclaves_admitted'));
      return (await Promise.all(counts)).reduce((sum, one) => sum + (one || 0), 0) >= count;
    });

  await startEnclave(0);
  await startEnclave(1);
  await startRelay(0);
  if (store) {
    await admitted(1);
    mkdirSync(dataFolder(1));
    for (const key of ['log.key', 'acta.key'])
      copyFileSync(join(dataFolder(0), key), join(dataFolder(1), key));
    await startRelay(1);
  }
  await admitted(2);
  const trust = parseTrust(readFileSync(join(dataFolder(0), 'trust.json')));
  return {
    relays,
    enclaves,
    cables,
    trust,
    url: (number) => (relays[number] as Daemon).url,
    relayArgs,
    startRelay,
    startEnclave,
    admitted: () => admitted(2),
  };
}
