// Stands in front of a relay, with none of its keys.
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listen } from '../../link/sockets.js';

/** Set `edit(path, { status, headers, body })` to give the parts of a reply that should change. */
export async function forwarder(target) {
  const front = { target, edit: () => undefined };
  const server = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const passed = request(front.target + path, { method, headers }, async (answer) => {
      const { 'content-length': _length, 'transfer-encoding': _coding, ...kept } = answer.headers;
      const honest = { status: answer.statusCode, headers: kept, body: await buffer(answer) };
      const reply = { ...honest, ...(await front.edit(path, honest)) };
      outgoing.writeHead(reply.status, reply.headers).end(reply.body);
    });
    incoming.pipe(passed.on('error', () => outgoing.destroy()));
  });
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const close = () => server.close().closeAllConnections();
  return Object.assign(front, { url: `http://127.0.0.1:${port}`, close });
}
