import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { corsOption } from '../../../cli/options/cors.js';
import { createClient } from '../../../client/index.js';
import { HEADERS } from '../../../protocol/http.js';
import { airlock } from '../../support/cli.js';
import { writeFiles } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';

const scratch = useScratch();
const PAGE = 'https://app.example';
const INFER = '/v2/models/spam-classifier/infer';
let stack;

beforeAll(async () => {
  stack = await testStack(scratch.folder(), { relay: { cors: ['http://localhost:1', PAGE] } });
});
afterAll(() => stack.close());

const call = (method, path, origin = PAGE, headers = {}) =>
  fetch(stack.url + path, { method, headers: { Origin: origin, ...headers } });
const preflight = (path, origin) =>
  call('OPTIONS', path, origin, { 'Access-Control-Request-Method': 'POST' });
const granted = ({ headers }) => [...headers.keys()].filter((name) => name.startsWith('access-'));

it('answers a preflight, and allows no cookie', async () => {
  const { ok, headers } = await preflight(INFER);
  expect(ok).toBe(true);
  expect(headers.get('Access-Control-Allow-Origin')).toBe(PAGE);
  expect(headers.get('Access-Control-Allow-Headers')).toMatch(
    /Ehbp-Encapsulated-Key.*Authorization/,
  );
  expect(headers.has('Access-Control-Allow-Credentials')).toBe(false);
});

it('exposes each header of the proof', async () => {
  let headers;
  const { url, trust } = stack;
  const watch = async (to, init) => {
    const response = await fetch(to, init);
    if (to.endsWith(INFER)) ({ headers } = response);
    return response;
  };
  await createClient({ url, trust, headers: () => ({ Origin: PAGE }), fetch: watch }).classify('a');
  const sent = Object.values(HEADERS).filter((name) => headers.has(name));
  expect(sent).toHaveLength(7);
  expect(headers.get('Access-Control-Expose-Headers').split(', ')).toEqual(
    expect.arrayContaining(sent),
  );
});

it.each([
  ['GET', '/nowhere', 404],
  ['GET', INFER, 405],
  ['GET', '/attestation?challenge=z', 400],
])('lets a page read the error of %s %s', async (method, path, status) => {
  const response = await call(method, path);
  expect(response.status).toBe(status);
  expect(response.headers.get('Access-Control-Allow-Origin')).toBe(PAGE);
});

it.each(['https://app.example.evil.example', 'http://app.example', 'null'])(
  'grants %s nothing',
  async (origin) => {
    const replies = [await preflight(INFER, origin), await call('GET', '/v1/models', origin)];
    expect(replies.map(({ status }) => status)).toEqual([403, 200]);
    expect(replies.flatMap(granted)).toEqual([]);
    expect(replies.map(({ headers }) => headers.get('Vary'))).toEqual(['Origin', 'Origin']);
  },
);

it.each([
  ['POST', '/policy/reload'],
  ['POST', '/directory/update'],
  ['GET', '/metrics'],
])("keeps the operator's %s %s closed", async (method, path) => {
  const token = { Authorization: `Bearer ${stack.relay.data.operatorToken}` };
  const replies = [await preflight(path), await call(method, path, PAGE, token)];
  expect(replies[0].status).toBe(403);
  expect(replies.flatMap(granted)).toEqual([]);
});

it.each(['*', 'null', 'app.example', 'https://*.example', 'https://app.example/page'])(
  'refuses --cors %s',
  (origin) => expect(() => corsOption().parseArg(origin)).toThrow('Expected one origin'),
);

it('checks each origin of a config file', async () => {
  const config = JSON.stringify({ cors: [PAGE, 'file:///page'] });
  const folder = writeFiles(scratch.folder(), { 'relay.json': config });
  const { stderr } = await airlock(['relay', '--config', join(folder, 'relay.json')]);
  expect(stderr).toMatch(/"cors" in .* Expected one origin/);
});
