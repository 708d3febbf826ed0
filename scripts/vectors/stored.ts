// A relay's folder and what its readers keep, made by the commands themselves. A format's sample is
// made once, and every later release must open it.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PLATFORMS } from '../../protocol/attestation.js';
import { AIRLOCK, startDaemon } from '../daemon.js';

function airlock(...args: string[]): void {
  execFileSync(process.execPath, [AIRLOCK, ...args]);
}

export async function writeStored(folder: string): Promise<void> {
  const at = (name: string): string => join(folder, name);
  const trust = `--trust=${at('data/trust.json')}`;
  mkdirSync(folder, { recursive: true });
  for (const platform of PLATFORMS) {
    const dev = await startDaemon([
      AIRLOCK,
      'dev',
      '--port=0',
      `--data=${at('data')}`,
      `--platform=${platform}`,
    ]);
    airlock(
      'infer',
      dev.url,
      trust,
      '--text=Lunch at noon?',
      `--bundle=${at(`bundle-${platform}.json`)}`,
    );
    airlock('monitor', dev.url, trust, `--state=${at('monitor.json')}`);
    await dev.stop();
  }
  copyFileSync(at('data/trust.json'), at('trust.json'));
  rmSync(at('data/simulator'), { recursive: true });
  for (const name of ['lock.mdb', 'index/lock.mdb', 'writer.lock'])
    rmSync(at(`data/log/${name}`), { force: true });
}
