// A stand-in for the hub on loopback, for its faults. `npm run test:models` meets the real one.
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { listen } from '../../link/sockets.js';
import { bodyOf } from './models.js';

export const COMMIT = 'c'.repeat(40);

function entry(path, bytes) {
  const oid = createHash('sha1').update(`blob ${bytes.length}\0`).update(bytes).digest('hex');
  const lfs = path.endsWith('.json')
    ? undefined
    : { oid: createHash('sha256').update(bytes).digest('hex') };
  return { type: 'file', path, size: bytes.length, oid, lfs };
}

/** Serves `files` as org/tiny. `hub.intercept` may answer a request itself, and then gives true. */
export async function startHub(files) {
  const content = new Map(
    Object.entries(files)
      .filter(([, one]) => one)
      .map(([path, one]) => [path, bodyOf(one)]),
  );
  const hub = { requests: [], intercept: () => false };
  const server = createServer((request, response) => {
    const path = decodeURIComponent(request.url.split('?')[0]);
    hub.requests.push({ path, token: request.headers.authorization });
    if (hub.intercept(path, response, request)) return;
    const json = (value) =>
      response.setHeader('Content-Type', 'application/json').end(JSON.stringify(value));
    const file = content.get(path.replace(`/org/tiny/resolve/${COMMIT}/`, ''));
    if (/^\/api\/models\/org\/tiny\/revision\/(?:main|refs\/pr\/1|[\da-f]{40})$/.test(path))
      json({ sha: COMMIT });
    else if (path === `/api/models/org/tiny/tree/${COMMIT}`)
      json([...content].map((pair) => entry(...pair)));
    else response.writeHead(file ? 200 : 404).end(file);
  });
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });
  const close = () => server.close().closeAllConnections();
  return Object.assign(hub, { url: `http://127.0.0.1:${port}`, close });
}
