import { readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { readNamedModel } from '../../cli/io/model.js';
import { toHex } from '../../protocol/bytes.js';
import { COMMIT, startHub } from '../support/hub.js';
import { authorsFiles, encoderGraph, TOKENIZER } from '../support/models.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const GRAPHS = {
  'onnx/model.onnx': encoderGraph(),
  'onnx/small.onnx': encoderGraph({ type: 'INT32' }),
  'tokenizer.json': TOKENIZER,
};
const hubs = [];
let cache;

beforeEach(() => {
  const home = scratch.folder();
  cache = join(home, 'hub/models--org--tiny');
  for (const [name, value] of Object.entries({
    HF_HOME: home,
    HF_HUB_CACHE: join(home, 'hub'),
    HF_TOKEN: '',
    HF_HUB_OFFLINE: '',
  }))
    vi.stubEnv(name, value);
});
afterEach(() => {
  vi.unstubAllEnvs();
  for (const hub of hubs.splice(0)) hub.close();
});

async function serve(files = authorsFiles()) {
  hubs.push(await startHub(files));
  vi.stubEnv('HF_ENDPOINT', `${hubs[0].url}/`);
  return hubs.at(-1);
}
const pull = (name = 'hf:org/tiny', flags = {}) => readNamedModel(name, flags);
const downloads = (hub) =>
  hub.requests.flatMap(({ path }) => path.split(`/resolve/${COMMIT}/`).slice(1)).sort();

it('fetches only what the model needs, once, into the layout that other clients share', async () => {
  const hub = await serve({ ...authorsFiles(), ...GRAPHS });
  const { id, revision, hash, contents } = await pull();
  expect([id, revision, contents.graph]).toEqual(['tiny', COMMIT, 'model.onnx']);
  expect((await pull('hf:org/tiny@refs/pr/1')).hash).toEqual(hash);
  expect(downloads(hub)).toEqual([
    '1_Pooling/config.json',
    'config.json',
    'model.safetensors',
    'modules.json',
    'tokenizer.json',
  ]);
  expect(readFileSync(join(cache, 'refs/main'), 'utf8')).toBe(COMMIT);
  expect(readFileSync(join(cache, 'snapshots', COMMIT, 'model.safetensors'))).toEqual(
    authorsFiles()['model.safetensors'],
  );
});

it.each([
  [{ model_type: 'mpnet' }, {}, 'onnx/model.onnx'],
  [{ position_embedding_type: 'relative_key' }, {}, 'onnx/model.onnx'],
  [{}, { graph: 'onnx/small.onnx' }, 'onnx/small.onnx'],
])("takes the repository's graph for %j and %j", async (config, flags, graph) => {
  const hub = await serve({ ...authorsFiles(config), ...GRAPHS });
  expect((await pull(undefined, flags)).contents.graph).toBe(graph);
  expect(downloads(hub)).not.toContain('model.safetensors');
  await expect(pull(undefined, { graph: 'gone.onnx' })).rejects.toThrow(
    'its graphs are ["onnx/model.onnx","onnx/small.onnx"]',
  );
});

it('works without the hub once it has pulled, and only then', async () => {
  const hub = await serve();
  vi.stubEnv('HF_HUB_OFFLINE', '1');
  await expect(pull()).rejects.toThrow('HF_HUB_OFFLINE is set');
  vi.stubEnv('HF_HUB_OFFLINE', '');
  const { hash } = await pull();
  hub.requests.length = 0;
  expect((await pull(`hf:org/tiny@${COMMIT}`)).hash).toEqual(hash);
  vi.stubEnv('HF_HUB_OFFLINE', '1');
  expect((await pull()).hash).toEqual(hash);
  expect(hub.requests).toEqual([]);

  vi.stubEnv('HF_HUB_OFFLINE', '');
  hub.intercept = (_, response) => response.writeHead(503).end();
  expect((await pull()).hash).toEqual(hash);
  hub.intercept = (_, response) => response.writeHead(403).end();
  await expect(pull()).rejects.toThrow('HTTP 403');
});

it('fetches a file again if the cache has it changed', async () => {
  await serve();
  const before = toHex((await pull()).hash);
  writeFileSync(
    realpathSync(join(cache, 'snapshots', COMMIT, '1_Pooling/config.json')),
    '{"pooling_mode":"cls"}',
  );
  expect(toHex((await pull()).hash)).toBe(before);
});

it.each([
  ['other bytes', (response) => response.end('{}'), 'another hash than the hub lists'],
  ['too many bytes', (response) => response.end(Buffer.alloc(1 << 20)), 'more than it lists'],
  [
    'a cut connection',
    (response) =>
      response.writeHead(200, { 'Content-Length': 999 }).write('x', () => response.destroy()),
    'cannot download model.safetensors',
  ],
  ['a refusal', (response) => response.writeHead(401).end(), 'set HF_TOKEN'],
])('keeps nothing of a download with %s', async (_, answer, cause) => {
  const hub = await serve();
  hub.intercept = (path, response) => path.endsWith('.safetensors') && [answer(response)];
  await expect(pull()).rejects.toMatchObject({
    code: 'MODEL_INVALID',
    message: expect.stringContaining(cause),
  });
  expect(readdirSync(join(cache, 'blobs')).filter((name) => name.includes('incomplete'))).toEqual(
    [],
  );
  hub.intercept = () => false;
  expect((await pull()).id).toBe('tiny');
});

it('sends the token to the hub, and not where the hub redirects', async () => {
  const [hub, store] = [await serve(), await serve()];
  vi.stubEnv('HF_TOKEN', 'secret\n');
  hub.intercept = (path, response) =>
    path.includes('/resolve/') && response.writeHead(302, { Location: store.url + path }).end();
  await pull();
  expect(new Set(hub.requests.map(({ token }) => token))).toEqual(new Set(['Bearer secret']));
  expect(new Set(store.requests.map(({ token }) => token))).toEqual(new Set([undefined]));
  vi.stubEnv('HF_TOKEN', 'sec\nret');
  await expect(pull()).rejects.toThrow('HF_TOKEN has a character');
});

it.each([
  ['hf:org/absent', 'HTTP 404; check the name'],
  [`hf:org/tiny@${'d'.repeat(40)}`, `answers with the commit ${COMMIT}`],
  ...['hf:', 'hf:a/b/c', 'hf:../b', 'hf:a/b@', 'hf:a/b@../c', 'hf:a/b?c', 'hf:a--b/c'].map(
    (name) => [name, 'expected hf:ORG/NAME'],
  ),
])('names the fault in %s', async (name, cause) => {
  await serve();
  await expect(pull(name)).rejects.toThrow(cause);
});

it('writes nothing outside its folders, whatever the repository names', async () => {
  const index = { weight_map: { a: '../escape.safetensors' } };
  await serve({
    ...authorsFiles(),
    'model.safetensors': undefined,
    'model.safetensors.index.json': index,
    '../escape.safetensors': 'x',
  });
  await expect(pull()).rejects.toThrow('not a plain path');
});
