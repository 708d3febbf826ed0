// The floor: processes in the places of Airlock's, which do only this design's signatures, hashes,
// hops and one flush. What Airlock takes beyond it, better code could save.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fromHex, fromUtf8, toHex, utf8 } from '../../../protocol/bytes.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { sealRequest } from '../../../protocol/ehbp/request.js';
import { openResponse } from '../../../protocol/ehbp/response.js';
import { type Daemon, startDaemon } from '../../daemon.js';
import { httpPost, parseReply, type Reply } from '../serve/load.js';
import {
  newSocketPath,
  type Prepared,
  plainCalls,
  type Server,
  threadsOf,
  type Workload,
} from '../serve/servers.js';
import { checkProof } from './client.js';
import { RECIPIENT } from './crypto.js';
import { HEADER } from './wire.js';

/** As a server, it is called with encryption. */
export interface Floor extends Server {
  plaintext: Server;
  startProxy(): Promise<Server>;
}

function start(name: string, ...args: string[]): Promise<Daemon> {
  return startDaemon([fileURLToPath(new URL(`${name}.js`, import.meta.url)), ...args]);
}

export async function startFloor(workload: Workload, folder: string): Promise<Floor> {
  const socket = newSocketPath();
  const enclave = await start('enclave', socket, workload.model, threadsOf(workload));
  const relay = await start('relay', socket, join(folder, 'floor.log'));

  /** With Airlock's own encryption, which shows that the floor's leaves no step out. */
  async function prepare(number: number, encrypted: boolean): Promise<Prepared> {
    const [request, nonce] = [utf8(workload.request(number)), randomBytes(16)];
    const sealed = encrypted ? await sealRequest(RECIPIENT, request) : undefined;
    const sent = {
      [HEADER.nonce]: toHex(nonce),
      ...(sealed && { [HEADER.encapsulatedKey]: toHex(sealed.secret.encapsulatedKey) }),
    };
    async function check(reply: Reply): Promise<void> {
      const { headers, body } = parseReply(reply);
      const header = (name: string): string => headers.get(name) ?? '';
      const response = sealed
        ? await openResponse(sealed.secret, fromHex(header(HEADER.responseNonce)), body)
        : body;
      checkProof({ request, response, nonce, header });
      workload.check(JSON.parse(fromUtf8(response)).outputs, number);
    }
    return { bytes: httpPost(workload.path, sent, sealed?.body ?? request), check };
  }

  const server = { url: relay.url, stop: () => relay.stop().then(() => enclave.stop()) };
  return {
    ...server,
    prepare: (number) => prepare(number, true),
    plaintext: { ...server, prepare: (number) => prepare(number, false) },
    startProxy: async () => plainCalls(await start('proxy', relay.url), workload),
  };
}
