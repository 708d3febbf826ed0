import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const IMAGE = JSON.parse(readFileSync('/image.json', 'utf8'));
export const MODEL = `/rootfs${JSON.parse(readFileSync('/rootfs/app/settings.json', 'utf8')).model}`;
/** Accepts the stand-in device. */
export const DEVICE_TRUST = '/tmp/device-trust.json';

/** Only ends a wait that would never end. */
const MAX_TRIES = 800;

export function start(command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options });
  const output = child.stdout.setEncoding('utf8').toArray();
  const ended = once(child, 'exit').then(async ([status]) => ({
    status,
    stdout: (await output).join(''),
  }));
  return { child, ended };
}

/** Waits for `condition`, for as long as every one of `processes` runs. */
export async function until(condition, ...processes) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries === MAX_TRIES) throw new Error(`gave up waiting for ${condition}`);
    const dead = processes.find(
      ({ child }) => child.exitCode !== null || child.signalCode !== null,
    );
    if (dead) throw new Error(`${dead.child.spawnargs.join(' ')} ended early`);
    await sleep(250);
  }
}
