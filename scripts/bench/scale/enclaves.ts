// Airlock's own enclave around the model that only waits. It takes the simulator's folder, the start
// of the sockets' paths, and a model's name for each enclave. Each has its own keys, link and workers.
import { openDoor } from '../../../enclave/daemon.js';
import { bootEnclave } from '../../../enclave/enclave.js';
import { LinkServer } from '../../../enclave/link-server.js';
import { parseAddress } from '../../../link/address.js';
import { utf8 } from '../../../protocol/bytes.js';
import { randomBytes, sha256 } from '../../../protocol/crypto/index.js';
import { openSimulator } from '../../../simulator/simulator.js';
import { waitingModel } from './waiting-model.js';

const [folder = '', sockets = '', ...models] = process.argv.slice(2);
const [clock, events, hash] = [Date.now, (): void => {}, sha256(utf8('only waits'))];
const { platform } = await openSimulator({ platform: 'nitro', folder, modelHash: hash, clock });
const settings = { platform, plaintext: true, clock, random: randomBytes };

for (const [number, id] of models.entries()) {
  const contents = { graph: '', files: new Map() };
  const files = { id, hash, scheme: 'sha256-single', contents } as const;
  const link = new LinkServer(await bootEnclave(files, waitingModel(), settings), {
    clock,
    events,
  });
  const listen = parseAddress(`unix:${sockets}${number}`);
  await openDoor({ listen, events }, (socket) => link.accept(socket));
}
console.log(`unix:${sockets}`);
