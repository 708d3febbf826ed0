// PostgreSQL at the end of a cable whose length can be changed.
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { startPostgres } from '../../fault/postgres.js';

export interface Database {
  url: string;
  /** What is added to each round trip from now on. */
  delay(ms: number): void;
  stop(): Promise<void>;
}

export async function startDatabase(): Promise<Database> {
  const postgres = await startPostgres();
  const [, name, folder = ''] = /\/(\w+)\?host=(.+)/.exec(await postgres.database()) ?? [];
  // The server is no child of this process, and would outlive a run that is interrupted.
  const abandon = (): void => {
    const pid = Number.parseInt(readFileSync(join(folder, 'data/postmaster.pid'), 'utf8'), 10);
    process.kill(pid, 'SIGQUIT');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  process.once('exit', abandon);

  let delayMs = 0;
  const cable = createServer({ noDelay: true }, (near) => {
    const far = connect(join(folder, '.s.PGSQL.5432'));
    near.pipe(far);
    far.on('data', (bytes: Buffer) => {
      if (delayMs === 0) near.write(bytes);
      else setTimeout(() => near.write(bytes), delayMs);
    });
    for (const end of [near, far]) end.on('error', () => {});
    near.on('close', () => far.destroy());
    far.on('close', () => near.destroy());
  });
  await once(cable.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    url: `postgres://airlock@127.0.0.1:${(cable.address() as AddressInfo).port}/${name}`,
    delay(ms) {
      delayMs = ms;
    },
    stop() {
      process.off('exit', abandon);
      cable.close();
      return postgres.stop();
    },
  };
}
