// A relay that holds the real log and Acta keys, and serves whatever log it likes.
import { createServer } from 'node:http';
import { router } from '../../host/http/router.js';
import { Seats } from '../../host/http/server.js';
import { withDefaultLimits } from '../../host/limits.js';
import { Prover } from '../../host/log/prover.js';
import { logRoutes } from '../../host/routes/log.js';
import { listen } from '../../link/sockets.js';
import { linkTo } from '../../protocol/acta/chain.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { equal } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { entryKind } from '../../protocol/log-entry.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { buildMmr } from './mmr.js';

/** `serve(entries)` replaces the log. Set `edit(path, reply)` to change replies, `sessions` for tallies. */
export async function cheatingRelay(logSigner) {
  const cheat = { sessions: [], edit: (_, reply) => reply };
  let routes;
  const options = { limits: withDefaultLimits(), seats: new Seats(99), events() {}, observe() {} };
  const server = createServer((request, response) => router(routes, options)(request, response));
  const { port } = await listen(server, { kind: 'tcp', host: '127.0.0.1', port: 0 });

  function serve(entries) {
    const { nodes, states, read } = buildMmr(entries.map(sha256));
    const store = {
      size: async () => BigInt(nodes.length),
      nodes: read,
      entries: async (from, limit) => entries.slice(Number(leafCount(from))).slice(0, limit),
      indexOf: async (hash) => states[entries.findIndex((one) => equal(sha256(one), hash))]?.size,
    };
    const fleet = { connected: () => cheat.sessions.map((session) => ({ session })) };
    routes = logRoutes(store, new Prover(store, logSigner), fleet).map((route) => ({
      ...route,
      handle: async (call) => cheat.edit(call.request.url, await route.handle(call)),
    }));
    return cheat.url;
  }
  const close = () => server.close().closeAllConnections();
  return Object.assign(cheat, { url: `http://127.0.0.1:${port}`, serve, close });
}

/** Signs every envelope again, so that the Acta chain fits the doctored log. */
export function rechain(entries, actaSigner) {
  let previous;
  return entries.map((entry) => {
    if (entryKind(entry) !== 'envelope') return entry;
    const { previousReceiptHash: _, ...payload } = parseJson(entry).payload;
    const signed = canonicalJson(signEnvelope({ ...payload, ...linkTo(previous) }, actaSigner));
    previous = sha256(signed);
    return signed;
  });
}
