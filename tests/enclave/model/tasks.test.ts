import { describe, expect, it } from 'vitest';
import { textRequest } from '../../../client/session/bodies.js';
import {
  meanOf,
  modules,
  rowsOf,
  serveModel,
  unit,
  writeEncoder,
  writeReranker,
  writeTagger,
} from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const near = (vector) => vector.map((element) => expect.closeTo(element, 5));
const refusal = (cause) => ({ code: 'BAD_REQUEST', message: expect.stringContaining(cause) });
/** The host knows the length of a request, so these all have one. */
const lengthsOf = async (run, requests) =>
  new Set(
    await Promise.all(
      requests.map(async (one) => (await run(JSON.stringify(one).padEnd(300))).length),
    ),
  );

describe('a request for embeddings', async () => {
  const prompts = { 'config_sentence_transformers.json': { prompts: { ask: 'query ' } } };
  const run = await serveModel(writeEncoder(scratch.folder(), prompts), '/v1/embeddings');
  const plain = await serveModel(
    writeEncoder(scratch.folder(), { 'modules.json': modules('Transformer', 'Pooling') }),
    '/v1/embeddings',
  );
  const vector = async (serve, fields) =>
    JSON.parse(await serve({ input: 'cat', ...fields })).data[0].embedding;
  const mean = meanOf(rowsOf('[CLS] cat [SEP]'));

  it.each(
    `truncate_prompt_tokens truncation truncation_direction truncation_side add_special_tokens embed_dtype
    endianness use_activation messages chat_template input_type task taskType instruction prompt late_chunking
    normalized embd_normalize embedding_type embedding_types output_dimension outputDimensionality output_dtype
    dimension max_tokens max_length pooling precision modality title options lora_path return_multivector`.split(
      /\s+/,
    ),
  )('is refused for %s, by name', async (name) => {
    await expect(run({ input: 'cat', [name]: 4 })).rejects.toMatchObject(refusal(`"${name}"`));
    await expect(run({ input: 'cat', parameters: { [name]: 4 } })).rejects.toMatchObject(
      refusal(`"${name}"`),
    );
  });

  it('may hold fields that change nothing', async () => {
    const fields = {
      user: 'u',
      request_id: 'r',
      priority: 0,
      metadata: {},
      stream: false,
      input_type: null,
      airlock_salt_: '0',
    };
    expect(await vector(run, { ...fields, truncate: true, normalize: true })).toEqual(
      near(unit(mean)),
    );
  });

  it('has its prompt_name, normalize and truncate applied', async () => {
    expect(await vector(run, { prompt_name: 'ask' })).toEqual(
      near(unit(meanOf(rowsOf('[CLS] query cat [SEP]')))),
    );
    expect(await vector(plain, { normalize: true })).toEqual(near(unit(mean)));
    expect(await vector(plain, { normalize: false, dimensions: 2 })).toEqual(
      near(mean.slice(0, 2)),
    );
    expect(await vector(run, { input: 'cat '.repeat(62), truncate: false })).toHaveLength(4);
  });

  it.each([
    [{ prompt_name: 'tell' }, 'prompts are ["query","document","ask"]'],
    [{ prompt_name: 'constructor' }, 'prompts are ["query","document","ask"]'],
    [{ normalize: false }, 'always normalises'],
    [{ input: ['cat', 'cat '.repeat(63)], truncate: false }, 'text 1 does not fit'],
    [{ truncate: 'START' }, '"truncate"'],
    [{ input: [[64, 8415]] }, 'check_embedding_ctx_length=False'],
    [{ input: Array(3000).fill(64) }, 'check_embedding_ctx_length=False'],
    [{ query: 'cat', documents: ['cat'] }, '"query"'],
  ])('is refused where it cannot be followed (%#)', (fields, cause) =>
    expect(run({ input: 'cat', ...fields })).rejects.toMatchObject(refusal(cause)),
  );

  it('has only so much of a text read', async () => {
    await expect(run({ input: '\ufdfa'.repeat(8000) })).rejects.toMatchObject({
      code: 'TOO_LARGE',
    });
    const marks = `cat ${'\u0301'.repeat(40_000)}${'\u0316'.repeat(40_000)}`;
    expect(await vector(plain, { input: marks })).toEqual(
      near(meanOf(rowsOf('[CLS] cat [UNK] [SEP]'))),
    );
    await expect(run({ input: `${' '.repeat(200_000)}cat` })).rejects.toMatchObject({
      code: 'TOO_LARGE',
    });
  });
});

describe('a reranker', async () => {
  const run = await serveModel(writeReranker(scratch.folder()), '/v1/rerank');
  const results = async (fields) =>
    JSON.parse(await run({ query: 'the', documents: ['cat', 'mat', { text: 'sat' }], ...fields }))
      .results;

  it('gives the best first, through a sigmoid unless asked for raw scores', async () => {
    expect(await results({ top_n: 1, return_documents: true })).toEqual([
      {
        index: 1,
        relevance_score: expect.closeTo(1 / (1 + Math.exp(-1)), 6),
        document: { text: 'mat' },
      },
    ]);
    expect((await results({ raw_scores: true, top_n: 9 })).map(Object.values)).toEqual([
      [1, 1],
      [2, -1],
      [0, -2],
    ]);
  });

  // Seven tokens fit. Each "cat" that the document keeps adds 5 to the score.
  it.each([
    [1, 9, 6],
    [9, 2, 2],
    [9, 8, 3],
    [9, 9, 4],
    [3000, 2999, 3],
    [3000, 3001, 4],
  ])(
    'cuts a query of %i tokens and a document of %i, which keeps %i',
    async (query, document, kept) => {
      const [{ relevance_score }] = await results({
        query: 'the '.repeat(query),
        documents: ['cat '.repeat(document)],
        raw_scores: true,
      });
      expect(relevance_score).toBe(5 * kept + 3 - 10);
    },
  );

  it.each([
    [{ documents: [] }, 'at least one'],
    [{ documents: 'cat' }, 'a list of texts'],
    [{ documents: [{ text: 'cat', title: 'mat' }] }, 'only "text"'],
    [{ documents: Array(2049).fill('') }, 'at most 2048'],
    [{ query: undefined }, '"query" is missing'],
    [{ top_n: 0 }, 'top_n'],
    [{ max_tokens_per_doc: 4 }, '"max_tokens_per_doc"'],
    [{ input: 'cat' }, '"input"'],
    [{ inputs: [] }, 'Open Inference Protocol'],
    [{ documents: ['cat '.repeat(7)], truncate: false }, 'does not fit'],
  ])('names the fault in %j', (fields, cause) =>
    expect(results(fields)).rejects.toMatchObject(refusal(cause)),
  );

  it.each([false, true])(
    'hides the ranking in its length (with documents: %s)',
    async (return_documents) => {
      const filler = Array(10).fill('the');
      const requests = [
        ['mat mat mat', ...filler],
        [...filler, 'on'],
      ].map((documents) => ({ query: 'the', documents, top_n: 1, return_documents }));
      expect((await lengthsOf(run, requests)).size).toBe(1);
    },
  );

  it('does not count both texts without end', async () => {
    const long = 'cat '.repeat(20_000);
    expect(await results({ query: long })).toHaveLength(3);
    await expect(results({ query: long, documents: [long] })).rejects.toMatchObject({
      code: 'TOO_LARGE',
    });
  });

  it('does not score the halves of a pair as texts of their own', async () => {
    const inputs = [{ name: 'text', datatype: 'BYTES', shape: [1, 2], data: ['the', 'cat'] }];
    await expect(run({ inputs }, '/v2/models/m/infer')).rejects.toMatchObject(
      refusal('/v1/rerank'),
    );
  });

  it('is asked of no other model', async () => {
    const other = await serveModel(writeEncoder(scratch.folder()), '/v1/rerank');
    await expect(other({ query: 'a', documents: ['a'] })).rejects.toMatchObject(
      refusal('does not rerank'),
    );
  });
});

describe('a token classifier', async () => {
  const LABELS = { cat: 'B-PET', '##s': 'I-PET', mat: 'I-THING', '[UNK]': 'I-THING' };
  const labels = ['O', 'B-PET', 'I-PET', 'I-THING'];
  const run = await serveModel(
    writeTagger(scratch.folder(), labels, (word) => LABELS[word] ?? 'O'),
  );

  it('groups tokens, and counts offsets in code points', async () => {
    const { data } = JSON.parse(await run(textRequest(['🚢😀 the cats cat mat é', 'the', ''])))
      .outputs[0];
    const entity = (entity_group, word, start, end) => ({
      entity_group,
      score: expect.closeTo(0.9996, 4),
      word,
      start,
      end,
    });
    expect(data.map((json) => JSON.parse(json))).toEqual([
      [
        entity('THING', '🚢😀', 0, 2),
        entity('PET', 'cats', 7, 11),
        entity('PET', 'cat', 12, 15),
        entity('THING', 'mat é', 16, 21),
      ],
      [],
      [],
    ]);
  });

  it.each([false, true])('hides how many entities there are (binary: %s)', async (binary) => {
    const requests = ['the', 'cat '.repeat(14), '"\\ '.repeat(20)].map((text) => ({
      ...textRequest([text]),
      parameters: { binary_data_output: binary },
    }));
    expect((await lengthsOf(run, requests)).size).toBe(1);
  });

  const [input] = textRequest(['cat']).inputs;
  const setting = { aggregation_strategy: 'max' };

  it.each([
    { inputs: [input], parameters: setting },
    { inputs: [input], ...setting },
    { inputs: [{ ...input, parameters: setting }] },
  ])("refuses a pipeline's setting by name (%#)", (request) =>
    expect(run(request)).rejects.toMatchObject(refusal('"aggregation_strategy"')),
  );
});
