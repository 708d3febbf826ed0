// The Confidential Space image's command, against a stand-in for the launcher.
import { once } from 'node:events';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';
import { simulatedLauncher } from '../../../../dist/simulator/confidential-space.js';
import { createRoot } from '../../../../dist/simulator/root.js';
import { IMAGES, MODELS, traced, until } from './processes.mjs';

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
  const launcher = simulatedLauncher(root, `sha256:${'ab'.repeat(32)}`, Date.now, {
    AIRLOCK_MODEL_HASH: 'cd'.repeat(32),
  });
  const requests = [];
  const server = createServer(async (request, response) => {
    requests.push(`${request.method} ${request.url}`);
    response.end(await launcher.token(await json(request)));
  });
  mkdirSync(FOLDER);
  await once(server.listen(`${FOLDER}/teeserver.sock`), 'listening');

  async function run(image) {
    const enclave = traced(image);
    await until(isListening, enclave);
    return { ...(await enclave.stop()), requests: requests.splice(0) };
  }
  const image = IMAGES['confidential-space'];
  // An image with a model differs in these two alone.
  cpSync(MODELS.plain, '/rootfs/tmp/model', { recursive: true });
  writeFileSync('/rootfs/tmp/settings.json', '{"model":"/tmp/model"}');
  const withModel = { ...image, Cmd: image.Cmd.with(-1, '/tmp/settings.json') };
  return { awaiting: await run(image), baked: await run(withModel) };
}
