// Stands in front of a relay, with none of its keys.
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listen } from '../../link/sockets.js';

/**
 * Set `edit(path, { status, headers, body }, request)` to give the parts of a reply that should change, and
 * `dropped` to leave out request headers. `target` may be a function of the path. `paths` lists those.
 */
export async function forwarder(target) {
  const front = { target, paths: [], dropped: [], edit: () => undefined, onHead() {} };
  const server = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    front.paths.push(path);
    for (const name of front.dropped) delete headers[name];
    const base = typeof front.target === 'function' ? front.target(path) : front.target;
    const passed = request(base + path, { method, headers }, async (answer) => {
      front.onHead(answer.headers);
      const { 'content-length': _length, 'transfer-encoding': _coding, ...kept } = answer.headers;
      const honest = { status: answer.statusCode, headers: kept, body: await buffer(answer) };
      const reply = { ...honest, ...(await front.edit(path, honest, incoming)) };
      outgoing.writeHead(reply.status, reply.headers).end(reply.body);
    });
    incoming.pipe(passed.on('error', () => outgoing.destroy()));
  });
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const close = () => server.close().closeAllConnections();
  return Object.assign(front, { url: `http://127.0.0.1:${port}`, close });
}
