// Two witnesses that others wrote, unmodified, on loopback: Sigsum's and litewitness.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AIRLOCK, until } from '../daemon.js';
import { goProgram } from './install.js';

export interface Witnesses {
  /** The flags with which a relay on the data folder is cosigned. */
  flags: string[];
  /** A policy file that needs both. Its names for them are `sigsum` and `lite`. */
  policy: string;
  /** A file with the log's verifier key. */
  vkey: string;
  stop(): Promise<void>;
}

async function freeAddress(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}

/** For the log whose key is in `data`, which is made if need be. */
export async function startWitnesses(data: string): Promise<Witnesses> {
  const [sigsumKey, witnessctl] = [goProgram('sigsum-key'), goProgram('witnessctl')];
  // Not beside the data, since the path of the agent's socket must be short.
  const cwd = mkdtempSync(join(tmpdir(), 'airlock-witnesses-'));
  const env = { ...process.env, SSH_AUTH_SOCK: join(cwd, 'agent') };
  const run = (command: string, args: string[], input = ''): string =>
    execFileSync(command, args, { cwd, env, input, encoding: 'utf8', stdio: 'pipe' }).trim();
  const logKey = (...flags: string[]): string =>
    run(process.execPath, [AIRLOCK, 'log', 'vkey', `--data=${data}`, ...flags]);
  const witnessKey = (file: string, name: string): string =>
    run(sigsumKey, ['to-vkey', '-t', 'cosignature/v1', '-k', file, '-n', name]);

  const stops: (() => Promise<unknown>)[] = [];
  function start(command: string, ...args: string[]): void {
    const child = spawn(command, args, { cwd, stdio: 'ignore' });
    const [ended, kill] = [once(child, 'close').catch(() => {}), () => child.kill('SIGKILL')];
    process.once('exit', kill);
    stops.push(() => {
      process.off('exit', kill);
      kill();
      return ended;
    });
  }
  async function stop(): Promise<void> {
    await Promise.all(stops.map((one) => one()));
    rmSync(cwd, { recursive: true, force: true });
  }

  try {
    // Sigsum's serves one log, under an origin that it derives from the key.
    run(sigsumKey, ['from-vkey', '-o', 'log.pub'], logKey());
    const [origin = ''] = run(sigsumKey, ['to-vkey', '-k', 'log.pub']).split('+');
    const vkey = logKey(`--log-origin=${origin}`);
    run(sigsumKey, ['generate', '-o', 'sigsum']);
    const sigsum = await freeAddress();
    start(
      goProgram('sigsum-witness'),
      '-k',
      'sigsum',
      '--log-key=log.pub',
      '--state-file=state',
      sigsum,
    );

    run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', 'lite']);
    start('ssh-agent', '-D', '-a', env.SSH_AUTH_SOCK);
    await until("litewitness's agent listens", () => existsSync(env.SSH_AUTH_SOCK));
    run('ssh-add', ['lite']);
    run(witnessctl, ['add-log', '-origin', origin]);
    run(witnessctl, ['add-key', '-origin', origin, '-key', vkey]);
    const [, fingerprint = ''] = run('ssh-keygen', ['-lf', 'lite.pub']).split(' ');
    const lite = await freeAddress();
    start(
      goProgram('litewitness'),
      '-name=lite.test',
      '-ssh-agent=agent',
      `-listen=${lite}`,
      `-key=${fingerprint}`,
    );

    const sigsumName = `sigsum.org/v1/witness/${run(sigsumKey, ['to-hash', '-k', 'sigsum.pub'])}`;
    const lines = [
      `log ${vkey}`,
      `witness sigsum ${witnessKey('sigsum.pub', sigsumName)} http://${sigsum}`,
      `witness lite ${witnessKey('lite.pub', 'lite.test')} http://${lite}`,
      'group both all sigsum lite',
      'quorum both',
    ];
    const files = { policy: join(cwd, 'policy'), vkey: join(cwd, 'log.vkey') };
    writeFileSync(files.policy, `${lines.join('\n')}\n`);
    writeFileSync(files.vkey, vkey);
    for (const address of [sigsum, lite]) {
      const answers = (): Promise<boolean> =>
        fetch(`http://${address}/add-checkpoint`, { method: 'POST' }).then(Boolean, () => false);
      await until(`the witness on ${address} answers`, answers);
    }
    return { ...files, flags: [`--witnesses=${files.policy}`, `--log-origin=${origin}`], stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
