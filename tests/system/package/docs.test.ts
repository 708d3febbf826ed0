// The curl lines and the client code of the README and the docs, run as they stand.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startProxy } from '../../../client/proxy/server.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { ROOT } from '../../support/data.js';
import { writeEncoder, writeFiles, writeReranker } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL, testStack } from '../../support/stack.js';

const scratch = useScratch();
const run = promisify(execFile);
const page = (name) => readFileSync(join(ROOT, name), 'utf8');
const setups = {};

async function setUp(model) {
  const stack = await testStack(scratch.folder(), { enclave: { model } });
  const proxy = await startProxy({ url: stack.url, trust: stack.trust, port: 0 });
  const cwd = writeFiles(scratch.folder(), {
    'airlock-data/trust.json': serializeTrust(stack.trust),
  });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/airlock-tee'));
  symlinkSync(join(ROOT, 'node_modules/openai'), join(cwd, 'node_modules/openai'));
  return { stack, proxy, cwd };
}

beforeAll(async () => {
  const encoder = join(scratch.folder(), 'my-encoder');
  symlinkSync(writeEncoder(scratch.folder()), encoder);
  const reranker = join(scratch.folder(), 'my-reranker');
  symlinkSync(writeReranker(scratch.folder()), reranker);
  setups.reranker = await setUp(reranker);
  setups.classifier = await setUp(SPAM_MODEL);
  setups.encoder = await setUp(encoder);
});
afterAll(async () => {
  for (const { stack, proxy } of Object.values(setups)) await proxy.close().then(stack.close);
});

/** Runs `code` against the model that it names, with the ports of this test. */
async function output(code, command, ...flags) {
  const other = code.includes('my-reranker') ? 'reranker' : 'classifier';
  const { stack, proxy, cwd } =
    setups[/my-encoder|\/v1\/embeddings/.test(code) ? 'encoder' : other];
  const local = code.replace(/(?:http:\/\/)?(?:127\.0\.0\.1|localhost):(8080|8081)/g, (_, port) =>
    port === '8080' ? stack.url : proxy.url,
  );
  return (await run(command, [...flags, local], { cwd })).stdout;
}

const lines = ['README.md', 'docs/inference-api.md'].flatMap(
  (name) =>
    page(name)
      .replaceAll('\\\n', '')
      .match(/^curl .*:808[01]\/v[12].*$/gm) ?? [],
);

it.each(lines)('%s', async (line) => {
  const answer = JSON.parse(await output(line, 'sh', '-c'));
  expect(answer.outputs ?? answer.data ?? answer.results).not.toHaveLength(0);
});

it.each([
  [
    'docs/library.md',
    'outputs[0].name, data[0].id',
    /^spam 0\.\d+\ntrue null\nlogits spam-classifier\n$/,
  ],
  ['docs/clients.md', 'data[0].embedding.length', /^4\n$/],
])('runs the code in %s', async (name, results, expected) => {
  const blocks = [...page(name).matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code);
  const script = `${blocks.join('\n')}\nconsole.log(${results});`;
  expect(await output(script, process.execPath, '--input-type=module', '-e')).toMatch(expected);
});
