// The Confidential Space image's command, against a stand-in for the launcher.
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';
import { simulatedLauncher } from '../../../../dist/simulator/confidential-space.js';
import { createRoot } from '../../../../dist/simulator/root.js';
import { IMAGES, traced, until } from './processes.mjs';

const FOLDER = '/rootfs/run/container_launcher';

async function isListening() {
  const socket = connect(5000, '127.0.0.1');
  const connected = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return connected;
}

export async function observe() {
  const root = createRoot(Date.now(), 'confidential-space');
  const launcher = simulatedLauncher(root, `sha256:${'ab'.repeat(32)}`, Date.now);
  const requests = [];
  const server = createServer(async (request, response) => {
    requests.push(`${request.method} ${request.url}`);
    response.end(await launcher.token(await json(request)));
  });
  mkdirSync(FOLDER);
  await once(server.listen(`${FOLDER}/teeserver.sock`), 'listening');

  const enclave = traced(IMAGES['confidential-space']);
  await until(isListening, enclave);
  return { ...(await enclave.stop()), requests };
}
