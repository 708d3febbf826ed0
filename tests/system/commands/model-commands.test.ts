import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { airlock, airlockJson, startDaemon } from '../../support/cli.js';
import { COMMIT, startHub } from '../../support/hub.js';
import {
  authorsFiles,
  echoModel,
  writeEncoder,
  writeFiles,
  writeReranker,
} from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { writeTinyDecoder } from '../../support/tiny-decoder.js';

const scratch = useScratch();
const hub = await startHub(authorsFiles());
const temporary = scratch.folder();
const env = {
  ...process.env,
  HF_ENDPOINT: hub.url,
  HF_HUB_CACHE: scratch.folder(),
  HF_HUB_OFFLINE: '',
  HF_TOKEN: 'none',
  TMPDIR: temporary,
};
const model = (...args) => airlockJson(['model', ...args], { env });
afterAll(hub.close);

it('gives one hash to `pull`, `check`, `measure` and the receipts of `dev`', async () => {
  const [out, data] = [join(scratch.folder(), 'out'), scratch.folder()];
  const flags = ['--pooling', 'cls', '--no-normalize', '--max-tokens', '8'];
  const pulled = await model('pull', 'hf:org/tiny', '--out', out, ...flags);
  expect(pulled).toMatchObject({
    status: 0,
    revision: COMMIT,
    hash: expect.stringMatching(/^[\da-f]{64}$/),
  });
  const [checked, measured] = await Promise.all([
    model('check', out),
    airlockJson(['measure', 'hf:org/tiny', ...flags], { env }),
  ]);
  expect(checked).toMatchObject({
    status: 0,
    hash: pulled.hash,
    task: 'embedding',
    pooling: 'cls',
    normalized: false,
    maxTokens: 8,
    guesses: [],
    sample: { ok: true },
    pcr16: expect.stringMatching(/^[\da-f]{96}$/),
    memory: { runMib: expect.any(Number), peakMib: { sealed: expect.any(Number) } },
  });
  expect(checked.files).toEqual(
    readdirSync(out, { recursive: true })
      .filter((name) => name.includes('.'))
      .sort(),
  );
  expect(measured.model.hash).toBe(pulled.hash);

  const dev = await startDaemon(
    ['dev', '--model=hf:org/tiny', '--port=0', `--data=${data}`, ...flags],
    { env },
  );
  const response = await fetch(`${dev.url}/v1/embeddings`, {
    method: 'POST',
    body: '{"model":"tiny","input":"cat"}',
  });
  const { stdout } = await dev.stop();
  expect(Buffer.from(response.headers.get('Air-Receipt'), 'base64url').toString('hex')).toContain(
    pulled.hash,
  );
  expect(stdout).toContain('tiny, at POST /v1/embeddings');
  expect(readdirSync(temporary)).toEqual([]);
});

it('pulls again into its own folder, and into no other that has files', async () => {
  const out = scratch.folder();
  for (const _ of [1, 2]) expect((await model('pull', 'hf:org/tiny', '--out', out)).status).toBe(0);
  const taken = writeFiles(scratch.folder(), { 'notes.txt': 'mine' });
  expect(await model('pull', 'hf:org/tiny', '--out', taken)).toMatchObject({
    status: 2,
    code: 'FILE_UNWRITABLE',
  });
  const file = scratch.file('echo.onnx', echoModel(['FLOAT']));
  expect(await model('pull', file, '--out', scratch.folder())).toMatchObject({
    status: 2,
    code: 'USAGE',
  });
  expect(readdirSync(taken)).toEqual(['notes.txt']);
});

it('checks each kind of model, says its guesses, and exits 2 for one that is refused', async () => {
  const check = (path) => airlock(['model', 'check', path]);
  const config = { architectures: ['BertForSequenceClassification'], num_labels: 2 };
  const [bare, reranker, tensors, refused, failing] = await Promise.all([
    check(
      writeEncoder(scratch.folder(), {
        'modules.json': undefined,
        '1_Pooling/config.json': undefined,
      }),
    ),
    check(writeReranker(scratch.folder())),
    check(scratch.file('echo.onnx', echoModel(['STRING', 'FLOAT']))),
    check(writeEncoder(scratch.folder(), { 'sentence_bert_config.json': { later: 1 } })),
    check(writeReranker(scratch.folder(), { 'config.json': config })),
  ]);
  expect(bare.stdout).toMatch(
    /^pooling +mean\n.*^token limit +64\n.*^memory +\d+ MiB.*^answer +embedding: .*^Guess: .*--pooling/ms,
  );
  expect(reranker.stdout).toMatch(/^task +reranking\n.*relevance_score: .*Nothing was guessed/ms);
  expect(tensors.stdout).toContain('STRING_out: sample; FLOAT_out: 0');
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining('"later"') });
  expect(failing).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('fails on a sample'),
  });
});

it('lets no enclave download', async () => {
  hub.requests.length = 0;
  const flags = ['--platform=simulated-nitro', '--listen=unix:link', '--model=hf:org/tiny'];
  const { status, stderr } = await airlock(['enclave', ...flags], { env, cwd: scratch.folder() });
  expect([status, stderr, hub.requests]).toEqual([
    2,
    expect.stringContaining('airlock model pull'),
    [],
  ]);
});

it('describes a decoder, and tries it', async () => {
  const args = ['model', 'check', writeTinyDecoder(scratch.folder()), '--cache-memory-mib', '64'];
  expect(await airlockJson(args)).toMatchObject({
    status: 0,
    task: 'generation',
    maxTokens: 4096,
    chat: true,
    tools: 'hermes',
    endTokens: [2, 0],
    sampling: ['greedy'],
    cache: '512 bytes a token, updated in place',
    memory: { cacheMib: 64 },
    sample: { ok: true, answer: expect.stringMatching(/^".+"$/) },
  });
});
