import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openAccessLog, routeName } from '../../../host/http/access-log.js';
import { modelRoute } from '../../../protocol/http.js';
import { INFER, post, until, useClosing } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';

const [scratch, keep] = [useScratch(), useClosing()];
const SECRET = '5ec2e7'.repeat(6);
const SERVED = { method: 'GET', route: /^\/v2$/, status: 200, seconds: 0, source: '192.0.2.7' };
const linesIn = (path) => readFileSync(path, 'utf8').split('\n').slice(0, -1).map(JSON.parse);

function open(addresses, path = join(scratch.folder(), 'access.log')) {
  const events = [];
  const log = openAccessLog(
    { path, addresses },
    { clock: () => 0, events: (one) => events.push(one) },
  );
  return { log, path, events };
}

it('holds nothing that a caller wrote', async () => {
  const { log, path } = open('none');
  const { url } = await keep(testStack(scratch.folder(), { relay: { accessLog: log } }));
  const headers = { Authorization: `Bearer ${SECRET}`, 'Air-Nonce': SECRET, 'User-Agent': SECRET };
  await post(url, undefined, `${INFER}?key=${SECRET}`, headers);
  await post(url, SECRET, `/v1/streams/${SECRET}/stop`);
  await fetch(`${url}/attestation?challenge=${SECRET}`);
  await fetch(`${url}/tlog/tile/${SECRET}`);
  await fetch(`${url}/${SECRET}%0a%1b[2J`);
  await fetch(`${url}/enclaves`, { headers });
  await until(() => linesIn(path).length === 6);
  await log.close();
  const line = (method, route, status) => ({
    time: '1970-01-01T00:00:00.000Z',
    method,
    route,
    status,
    ms: expect.any(Number),
  });
  expect(linesIn(path)).toEqual([
    line('POST', '/v2/models/*/infer', 200),
    line('POST', '/v1/streams/*/stop', 404),
    line('GET', '/attestation', 200),
    line('GET', '/tlog/tile/*', 404),
    line('GET', null, 404),
    line('GET', '/enclaves', 401),
  ]);
});

it.each([
  ['network', ['192.0.2.0/24', '2001:db8:1::/48', null]],
  ['full', ['192.0.2.7', '2001:db8:1:2::/64', null]],
])('gives addresses as %s', async (detail, expected) => {
  const { log, path } = open(detail);
  for (const source of ['192.0.2.7', '2001:db8:1:2', '']) log.write({ ...SERVED, source });
  await log.close();
  expect(linesIn(path).map(({ address }) => address)).toEqual(expected);
});

it('names routes without what is optional', () => {
  const chunks = /^\/log\/chunks\/(entries|nodes)\/(\d{1,18})(?:\.([1-9]\d{0,3}))?$/;
  const names = [modelRoute(''), chunks, /^\/v2\/?$/, /^\/$/].map(routeName);
  expect(names).toEqual(['/v2/models/*', '/log/chunks/*/*', '/v2', '/']);
});

it('goes on in a new file, and counts what a slow disk lost', async () => {
  const { log, path } = open('none');
  for (let count = 0; count < 20_000; count++) log.write(SERVED);
  renameSync(path, `${path}.1`);
  log.reopen();
  log.write(SERVED);
  await log.close();
  const [{ dropped }] = linesIn(path);
  expect(dropped).toBeGreaterThan(0);
  await until(() => linesIn(`${path}.1`).length + dropped === 20_000);
});

it('refuses a path that it cannot open, and outlives a full disk', async () => {
  expect(() => open('none', scratch.folder())).toThrow('cannot write');
  const { log, events } = open('none', '/dev/full');
  log.write(SERVED);
  await until(() => events.length > 0);
  log.write(SERVED);
  await log.close();
  expect(events).toEqual(['access_log_failed']);
});
