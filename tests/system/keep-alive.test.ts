// These wait out real timeouts, which is too slow for `npm test`.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { startProxy } from '../../client/proxy/server.js';
import { useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testStack } from '../support/stack.js';

const scratch = useScratch();
const keep = useClosing();

/** A client that pays no heed to the advertised timeout, like one that is too busy to. */
function connection({ url }) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').setEncoding('latin1');
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  const ask = () => {
    socket.write('GET /v2/health/live HTTP/1.1\r\nHost: localhost\r\n\r\n');
    return Promise.race([once(socket, 'data').then(String), closed.then(() => 'closed')]);
  };
  return { ask, closed };
}

it('the relay and the proxy answer on a connection that is idle past its advertised time', async () => {
  const { relay, url, trust } = await keep(testStack(scratch.folder()));
  const proxy = await keep(startProxy({ port: 0, url, trust }));
  const callers = [relay, proxy].map(connection);
  for (const { ask } of callers) expect(await ask()).toContain('\r\nKeep-Alive: timeout=5\r\n');
  // Past the timeout for headers too.
  await sleep(12_000);
  for (const { ask } of callers) expect(await ask()).toMatch(/^HTTP\/1.1 200/);
});

it('the relay frees the seat of a connection that stays idle', async () => {
  const limits = { clientTimeoutMs: 2000, maxConnections: 1 };
  const { relay } = await keep(testStack(scratch.folder(), { relay: { limits } }));
  const idle = connection(relay);
  expect(await idle.ask()).toMatch(/^HTTP\/1.1 200/);
  await idle.closed;
  await expect.poll(() => connection(relay).ask(), { timeout: 60_000 }).toMatch(/^HTTP\/1.1 200/);
});
