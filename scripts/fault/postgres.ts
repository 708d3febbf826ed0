// A throwaway PostgreSQL server, on a Unix socket unless its settings add more.
import { execFile } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);
const INSTALLED = '/usr/lib/postgresql';

export interface Postgres {
  /** Makes an empty database, and gives its URL. */
  database(): Promise<string>;
  /** Runs one of PostgreSQL's client programs, and gives what it printed. */
  client(name: 'pg_dump' | 'psql', url: string, ...args: string[]): Promise<string>;
  /** Stops as in a crash, with no checkpoint, and recovers. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

/** From Debian's package. `settings` are as in postgresql.conf: `name=value`. */
export async function startPostgres(...settings: string[]): Promise<Postgres> {
  const version = existsSync(INSTALLED) ? readdirSync(INSTALLED).sort().at(-1) : undefined;
  if (version === undefined) throw new Error("install Debian's postgresql package");
  return startPostgresFrom(join(INSTALLED, version, 'bin'), ...settings);
}

/** `bin` is the folder of the server's programs. */
export async function startPostgresFrom(bin: string, ...settings: string[]): Promise<Postgres> {
  const folder = mkdtempSync(join(tmpdir(), 'airlock-pg-'));
  const user = await serverUser();
  if (user) chownSync(folder, user.uid, user.gid);
  const tool = (name: string, ...args: string[]): Promise<unknown> =>
    run(join(bin, name), args, { ...user, cwd: folder, env: {} });
  const options = ["listen_addresses=''", `unix_socket_directories=${folder}`, ...settings];
  const control = (...args: string[]): Promise<unknown> =>
    tool('pg_ctl', '-w', '-D', 'data', '-l', 'log', '-o', `-c ${options.join(' -c ')}`, ...args);

  await tool('initdb', '-D', 'data', '-U', 'airlock', '-A', 'trust', '--no-sync');
  await control('start');
  const port = settings.find((setting) => setting.startsWith('port='));
  let databases = 0;
  return {
    async database() {
      const name = `log${++databases}`;
      await tool('createdb', '-h', folder, '-U', 'airlock', ...(port ? [`--${port}`] : []), name);
      return `postgres://airlock@/${name}?host=${folder}${port ? `&${port}` : ''}`;
    },
    client: async (name, url, ...args) => (await run(join(bin, name), ['-d', url, ...args])).stdout,
    async restart() {
      await control('restart', '-m', 'immediate');
    },
    async stop() {
      await control('stop', '-m', 'immediate');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The server refuses to run as root. */
async function serverUser(): Promise<{ uid: number; gid: number } | undefined> {
  if (process.getuid?.() !== 0) return undefined;
  const id = async (flag: string): Promise<number> =>
    Number((await run('id', [flag, 'postgres'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}
