// Real models through `dev` and the proxy, against the libraries of their authors.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import OpenAI from 'openai';
import { beforeAll, describe, expect, it } from 'vitest';
import { startProxied } from '../../scripts/daemon.js';
import { airlockJson } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { expectAnswer } from '../support/model-cases.js';
import { useScratch } from '../support/scratch.js';
import { answersTo, expectReference, poster, reference, runPython, TEXTS } from './support.js';

const scratch = useScratch();
const CLASSIFIER = ['--library-name', 'transformers', '--task', 'text-classification'];

/** An export loses the author's token limit, so `flags` gives it back where it is not the tokenizer's. */
const MODELS = [
  {
    model: 'sentence-transformers/all-MiniLM-L6-v2',
    task: 'embedding',
    flags: ['--max-tokens=256'],
  },
  { model: 'intfloat/e5-small-v2', task: 'embedding' },
  {
    model: 'sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2',
    task: 'embedding',
    flags: ['--max-tokens=128'],
  },
  { model: 'cross-encoder/ms-marco-MiniLM-L6-v2', task: 'reranking', exporting: CLASSIFIER },
  { model: 'dslim/bert-base-NER', task: 'tagging' },
  { model: 'distilbert/distilbert-base-uncased-finetuned-sst-2-english', task: 'classification' },
].map((one) => ({ ...one, name: one.model.split('/')[1] }));
const [MINILM, , , , , SST2] = MODELS;
const expected = new Map();

beforeAll(async () => {
  for (const [at, answer] of (await answersTo(MODELS)).entries()) expected.set(MODELS[at], answer);
});

async function serving(flags, use) {
  const { proxy, stop } = await startProxied(scratch.folder(), flags);
  await use(proxy.url).finally(stop);
}

describe.each(MODELS)('$name', (one) => {
  const { model, name, flags = [], exporting = [] } = one;

  it("gives its author's answers by name", () =>
    serving([`--model=hf:${model}`], (url) =>
      expectReference(poster(url), one, expected.get(one)),
    ));

  it('gives them as Optimum exports it', async () => {
    const folder = join(scratch.folder(), name);
    await runPython([
      '-m',
      'optimum.commands.optimum_cli',
      'export',
      'onnx',
      '--model',
      model,
      ...exporting,
      folder,
    ]);
    await serving([`--model=${folder}`, ...flags], async (url) => {
      await expectReference(poster(url), one, expected.get(one));
      if (one !== MINILM) return;
      const { data } = await poster(url)('/v1/embeddings', { input: 'a cat', dimensions: 128 });
      expect(Math.hypot(...data[0].embedding)).toBeCloseTo(1, 5);
    });
    if (flags.length > 0)
      expect((await airlockJson(['model', 'check', folder])).guesses).toEqual([
        expect.stringContaining('--max-tokens'),
      ]);
  });
});

it("serves a repository's own ONNX file, once flags settle what it leaves open", () =>
  serving(['--model=hf:Xenova/all-MiniLM-L6-v2', '--normalize', '--max-tokens=256'], (url) =>
    expectReference(poster(url), MINILM, expected.get(MINILM)),
  ));

it("gives OpenAI's Python and JavaScript SDKs verified embeddings", () =>
  serving([`--model=hf:${MINILM.model}`], async (url) => {
    const { name: model } = MINILM;
    const client = new OpenAI({ baseURL: `${url}/v1`, apiKey: 'unused' });
    const { data, response } = await client.embeddings
      .create({ model, input: TEXTS })
      .withResponse();
    expect(response.headers.get('Airlock-Verified')).toBe('SIMULATED');
    expectAnswer(data, expected.get(MINILM));

    const [, example] = /^```python\n(.*?)^```/ms.exec(
      readFileSync(join(ROOT, 'README.md'), 'utf8'),
    );
    expect(await runPython(['-c', example.replace('http://127.0.0.1:8081', url)])).toBe('384');

    const answer = await reference('clients', { client: 'openai', url, model, texts: TEXTS });
    expectAnswer(answer, { ...expected.get(MINILM), verified: 'SIMULATED', short: [128, 1] });
    expect(answer).toMatchObject({
      tokens: expect.stringContaining('check_embedding_ctx_length=False'),
      base: expect.stringContaining('/v1/embeddings'),
      field: expect.stringContaining('truncate_prompt_tokens'),
    });
  }));

it("serves Triton's Python client, in binary and in JSON", () =>
  serving([`--model=hf:${SST2.model}`], async (url) => {
    const answer = await reference('clients', {
      client: 'triton',
      url,
      model: SST2.name,
      texts: TEXTS,
    });
    const [labels, scores] = expected.get(SST2).outputs.map(({ data }) => data);
    expectAnswer(answer, { binary: { labels, scores }, json: { labels, scores } });
    expect(answer).toMatchObject({
      ready: [true, true, true],
      inputs: [{ name: 'text', datatype: 'BYTES', shape: [-1] }],
      config: expect.stringContaining(`GET /v2/models/${SST2.name} `),
      gzip: expect.stringContaining('gzip'),
    });
  }));

it('gives one hash for two pulls into empty caches, and for the name alone', async () => {
  const pull = async () => {
    const out = join(scratch.folder(), 'model');
    const env = { ...process.env, HF_HUB_CACHE: scratch.folder() };
    const { hash, revision } = await airlockJson(
      ['model', 'pull', `hf:${MINILM.model}`, '--out', out],
      { env },
    );
    expect((await airlockJson(['measure', out])).model.hash).toBe(hash);
    return { hash, revision };
  };
  const first = await pull();
  expect(await pull()).toEqual(first);
  expect((await airlockJson(['measure', `hf:${MINILM.model}@${first.revision}`])).model.hash).toBe(
    first.hash,
  );
});
