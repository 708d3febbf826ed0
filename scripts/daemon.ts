// Runs Airlock's daemons as processes, for the fault script and the benchmark.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const ROOT: string = dirname(createRequire(import.meta.url).resolve('#package'));
export const AIRLOCK: string = join(ROOT, 'dist/cli/main.js');

const KEPT_OUTPUT = 20_000;
const running = new Set<ChildProcess>();
process.on('exit', killAll);

export interface Daemon {
  /** The first address that it printed. */
  url: string;
  pid: number;
  /** The end of its standard error. */
  errors(): string;
  alive(): boolean;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

/** Starts Node with `args`, and waits until it prints an address. */
export async function startDaemon(
  args: readonly string[],
  more: NodeJS.ProcessEnv = {},
): Promise<Daemon> {
  const env = { ...process.env, ORT_DISABLE_TELEMETRY: '1', ...more };
  const child = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  running.add(child);
  const ended = once(child, 'close').then(() => running.delete(child));
  let errors = '';
  child.stderr.on('data', (text: Buffer) => {
    errors = (errors + text).slice(-KEPT_OUTPUT);
  });
  const url = await new Promise<string>((resolve, reject) => {
    child.stdout.on('data', (text: Buffer) => {
      const found = /(?:http|tcp|unix):\S+/.exec(String(text));
      if (found) resolve(found[0]);
    });
    ended.then(() => reject(new Error(`${args.join(' ')} ended: ${errors}`)));
  });
  return {
    url,
    pid: child.pid as number,
    errors: () => errors,
    alive: () => running.has(child),
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      await ended;
    },
  };
}

/** `dev` with these flags, and a proxy in front of it. */
export async function startProxied(
  data: string,
  flags: readonly string[],
): Promise<{ dev: Daemon; proxy: Daemon; stop(): Promise<void> }> {
  const dev = await startDaemon([AIRLOCK, 'dev', '--port=0', `--data=${data}`, ...flags]);
  const trust = `--trust=${join(data, 'trust.json')}`;
  const proxy = await startDaemon([AIRLOCK, 'proxy', dev.url, trust, '--port=0']);
  return { dev, proxy, stop: () => proxy.stop().then(() => dev.stop()) };
}

export function killAll(): void {
  for (const child of running) child.kill('SIGKILL');
}

/** The time limit only ends a run that hangs. */
export async function until(what: string, holds: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 120_000;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(5);
  }
}

/** One of a relay's metrics, or NaN if it does not answer. */
export async function readMetric(url: string, name: string): Promise<number> {
  const text = await fetch(`${url}/metrics`).then(
    (response) => response.text(),
    () => '',
  );
  return Number(new RegExp(`^${name} (\\S+)$`, 'm').exec(text)?.[1]);
}
