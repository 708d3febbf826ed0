// What the benchmark needs from outside the main install.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../daemon.js';

const PEERS = {
  dependencies: { hypercore: '11.39.5', '@phala/dcap-qvl': '0.3.9' },
  // hypercore crashes on Node 20 with a later one.
  overrides: { 'fs-native-extensions': '1.4.5' },
};

/** Loads a peer, after installing the peers into .cache on first use. */
export function peer<T>(name: keyof typeof PEERS.dependencies): T {
  return createRequire(join(installPeers('peers', PEERS), 'package.json'))(name);
}

/** Gives the folder under .cache that has the packages of `manifest`. */
export function installPeers(
  name: string,
  manifest: object,
  flags: readonly string[] = [],
): string {
  const folder = join(ROOT, '.cache', name);
  if (!existsSync(join(folder, 'package-lock.json'))) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
    const install = ['install', '--ignore-scripts', '--no-audit', '--no-fund', ...flags];
    execFileSync('npm', install, { cwd: folder, stdio: ['ignore', 2, 2] });
  }
  return folder;
}

export function outsideData(path: string): string {
  const file = join(process.env.AIRLOCK_TEST_DATA ?? '', path);
  if (existsSync(file)) return file;
  throw new Error(`this part needs ${path} under AIRLOCK_TEST_DATA; see docs/testing.md`);
}
