// Debian's nginx, unpacked and not installed, since its package would start a server of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { listen } from '../../../link/sockets.js';
import { until } from '../../support/relay.js';
import { run } from './programs.js';

export async function freePort() {
  const server = createServer();
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  await once(server.close(), 'close');
  return port;
}

/** `http` is what stands in the configuration's http block. It waits until `port` listens. */
export async function startNginx(folder, http, port) {
  await run('apt-get', ['download', 'nginx'], { cwd: folder });
  const archive = readdirSync(folder).find((name) => name.endsWith('.deb'));
  await run('dpkg-deb', ['--extract', archive, 'root'], { cwd: folder });
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
     http { access_log off; ${paths.join(' ')} ${http} }`,
  );
  const flags = ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  const child = spawn(join(folder, 'root/usr/sbin/nginx'), flags, { stdio: 'inherit' });
  const ended = once(child, 'close');
  await until(async () => {
    if (child.exitCode !== null) throw new Error('nginx ended as it started');
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').then(
      () => socket.destroy(),
      () => false,
    );
  });
  return { close: () => child.kill() && ended };
}
