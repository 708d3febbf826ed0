import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** Each target's configuration. They have the same files, which are in /rootfs. */
export const IMAGES = JSON.parse(readFileSync('/images.json', 'utf8'));
/** The image has no model. These two are on the relay's side. */
export const MODELS = { plain: '/models/spam-classifier', sealed: '/models/sealed' };
/** Accepts the stand-in device. */
export const DEVICE_TRUST = '/etc/airlock/admit.json';

/** Only ends a wait that would never end. */
const MAX_TRIES = 2400;

export function start(command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options });
  const output = child.stdout.setEncoding('utf8').toArray();
  const ended = once(child, 'exit').then(async ([status]) => ({
    status,
    stdout: (await output).join(''),
  }));
  return { child, ended };
}

let traces = 0;

/** Starts an image as Nitro's init does, and records each call that reaches for a socket or a file. */
export function traced({ Cmd, Env }) {
  const log = `/tmp/trace${++traces}`;
  const env = Object.fromEntries(Env.map((entry) => entry.split(/=(.*)/s, 2)));
  const calls = '--trace=%network,%file,io_uring_setup';
  // libuv asks for a ring, whose work no trace would show. Refused one, it makes plain calls.
  const noRing = '--inject=io_uring_setup:error=ENOSYS';
  const strace = ['--follow-forks', '--seccomp-bpf', '-qq', calls, noRing, `--output=${log}`];
  const running = start('/usr/bin/strace', [...strace, '/bin/chroot', '/rootfs', ...Cmd], { env });
  const trace = () => readFileSync(log, 'utf8');
  async function stop() {
    // The first call in the trace is by strace's child, which became the enclave.
    process.kill(Number.parseInt(trace(), 10), 'SIGTERM');
    return { status: (await running.ended).status, trace: trace() };
  }
  return { ...running, trace, stop };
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
