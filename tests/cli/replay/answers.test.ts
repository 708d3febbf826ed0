import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { textRequest } from '../../../client/session/bodies.js';
import { readModel } from '../../../enclave/model/files.js';
import { serializeBundle } from '../../../protocol/bundle.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { liarWith, reword, SALT } from '../../support/liar.js';
import { echoModel, writeEncoder, writeReranker, writeTagger } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL } from '../../support/stack.js';
import { policyText, testCosigner } from '../../support/witness.js';

const scratch = useScratch();
const INFER = '/v2/models/m/infer';
const BINARY = { parameters: { binary_data_output: true } };
const times = (factor) => (number) => String(Math.fround(Number(number) * factor));

/** Gives a function that replays the honest answer with one edit. */
async function editor(liar, request, route = INFER) {
  const honest = await liar.honest(request, route);
  expect(await liar.replay(request, honest)).toMatchObject({ ok: true, exact: true });
  const edit = (from, to, options) => liar.replay(request, reword(honest, from, to), options);
  return Object.assign(edit, { honest });
}

const differsAt = (at) => ({ ok: false, code: 'ANSWER_DIFFERS', difference: { at } });
const roundedAt = (at) => ({ ok: true, exact: false, rounding: { at } });
const MALFORMED = { ok: false, code: 'RESPONSE_MALFORMED' };

describe('a classification', () => {
  const request = textRequest(['Claim your free prize']);
  const SCORE = /(?<="score".*?"data":\[)[^\]]+/;
  let liar;
  let edit;
  beforeAll(async () => {
    liar = await liarWith(SPAM_MODEL);
    edit = await editor(liar, request);
  });

  it.each([
    ['another label', '"spam"', '"ham"', differsAt('outputs[0].data[0]')],
    ['another score', SCORE, times(0.9999), differsAt('outputs[1].data[0]')],
    ['a score as text', SCORE, '"$&"', differsAt('outputs[1].data[0]')],
    ['a second label', '"spam"', '"spam","ham"', differsAt('outputs[0].data[1]')],
    ['another shape', '[1,2]', '[2,1]', differsAt('outputs[2].shape[0]')],
    ['another datatype', 'FP32', 'FP64', differsAt('outputs[1].datatype')],
    ['an extra member', '{', '{"a":1,', differsAt('a')],
    ['a member named __proto__', '{', '{"__proto__":1,', differsAt('__proto__')],
    ['an extra parameter', '"airlock_salt"', '"a":1,$&', differsAt('parameters.a')],
    ['a lost member', '"model_name":"m",', '', differsAt('model_name')],
    ['another name', '"m"', '"n"', differsAt('model_name')],
    ['members in another order', /("model_name":"m"),([^,]+)/, '$2,$1', { ok: false }],
    ['a repeated member', '"data":["spam"]', '"data":["ham"],$&', MALFORMED],
    ['an escape', '"spam"', '"sp\\u0061m"', MALFORMED],
    ['more digits', SCORE, '$&0000', MALFORMED],
    ['other padding', ' }', '\n}', MALFORMED],
    ['text after the JSON', /$/, '{}', differsAt('the end of the JSON')],
    ['a message in the salt', SALT, 'it is ham, whatever else it says', MALFORMED],
    ['another route', INFER, '/v2/models/n/infer', { code: 'OPERATION_MISMATCH' }],
    ['a route that refuses it', INFER, '/v1/embeddings', { code: 'ANSWER_DIFFERS' }],
  ])('is not agreed with %s', async (_, from, to, expected) => {
    expect(await edit(from, to)).toMatchObject({ ...expected, ok: false, exact: null });
  });

  it('reports rounding, and refuses it at a tolerance of 0', async () => {
    const report = await edit(SCORE, times(1 - 1e-6));
    expect(report).toMatchObject(roundedAt('outputs[1].data[0]'));
    expect(report.rounding.relative).toBeCloseTo(1e-6, 6);
    expect(report.checks.at(-1).detail).toMatch(/largest difference is .* where 2.0e-5 is allowed/);
    expect(await edit(SCORE, times(1 - 1e-6), { tolerance: 0 })).toMatchObject({ ok: false });
  });

  it('ties the bodies, the model and the key to the receipt', async () => {
    const bundle = await liar.sign(request, edit.honest);
    const other = await (await liarWith(SPAM_MODEL)).sign(textRequest(['Hi']), '{}');
    const codeWith = async (changes, options) =>
      (await liar.replayOf({ ...bundle, ...changes }, options)).code;
    expect(await codeWith({ request: other.request })).toBe('REQUEST_HASH_MISMATCH');
    expect(await codeWith({ response: other.response })).toBe('RESPONSE_HASH_MISMATCH');
    expect(await codeWith({ identity: other.identity })).toBe('SIG_FAILED');
    expect(await codeWith({ evidence: other.evidence })).toBe('ATTESTATION_DOC_HASH_MISMATCH');
    const another = (scheme) => readModel(writeEncoder(scratch.folder()), scheme);
    expect(await codeWith({}, { readModel: another })).toBe('MODEL_HASH_MISMATCH');
    await expect(codeWith({ request: undefined })).rejects.toThrow('holds no request');
    await expect(codeWith({ response: undefined })).rejects.toThrow('holds no response');
  });

  it('verifies the proof too with a trust file, and says when there is none', async () => {
    const trustCheck = async (trust) =>
      (await liar.replay(request, edit.honest, { trust })).checks.find(({ id }) => id === 'trust');
    expect(await trustCheck(undefined)).toMatchObject({ status: 'not-checked' });
    expect(await trustCheck(liar.trust)).toMatchObject({ status: 'passed' });
    expect(await trustCheck({ ...liar.trust, logKeys: liar.trust.actaKeys })).toMatchObject({
      status: 'failed',
    });
  });

  it('exits with 1 for a lie that verify accepts', async () => {
    const lie = await liar.sign(request, reword(edit.honest, '"spam"', '"ham"'));
    const trust = scratch.file('trust.json', serializeTrust(liar.trust));
    const args = ['replay', '-', '--model', SPAM_MODEL, '--trust', trust];
    const report = await airlockJson(args, { input: serializeBundle(lie) });
    expect(report).toMatchObject({
      status: 1,
      difference: { signed: '"ham"', replayed: '"spam"' },
    });
    expect(report.checks.filter(({ status }) => status !== 'passed')).toHaveLength(1);
  });
});

it('agrees with a stored bundle, and gives no verdict without its model', async () => {
  const input = readFileSync(join(ROOT, 'vectors/stored-v1/bundle-nitro.json'));
  const [agreed, lacking] = await Promise.all(
    [SPAM_MODEL, 'gone'].map((model) => airlock(['replay', '-', '--model', model], { input })),
  );
  expect(agreed).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Agrees \(SIMULATED/) });
  expect(agreed.stdout).toMatch(/not checked +Trust +No trust file/);
  expect(lacking).toMatchObject({ status: 2, stderr: expect.stringContaining('MODEL_INVALID') });
});

it('demands witnesses as verify does, and never passes over them', async () => {
  const stored = (name) => join(ROOT, 'vectors/stored-v1', name);
  const policy = scratch.file('witnesses', policyText([testCosigner('w.example')]));
  const args = [
    'replay',
    stored('bundle-nitro.json'),
    '--model',
    SPAM_MODEL,
    '--witnesses',
    policy,
  ];
  const reports = await Promise.all(
    [args, [...args, '--trust', stored('trust.json')]].map((one) => airlockJson(one)),
  );
  expect(reports.map(({ code }) => code)).toEqual(['USAGE', 'QUORUM_NOT_MET']);
});

describe('tensors', () => {
  const inputs = [
    ['FLOAT', 'FP32', [1e6, 0.5, 200_000, 'NaN', 3e17]],
    ['INT64', 'INT64', ['9007199254740993', 100_000, 0, 0, 0]],
    ['FLOAT16', 'FP16', [1.5, 0, 0, 0, 0]],
  ].map(([name, datatype, data]) => ({ name, datatype, shape: [5], data }));
  let liar;
  beforeAll(async () => {
    const model = echoModel(inputs.map(({ name }) => name));
    liar = await liarWith(scratch.file('echo.onnx', model));
  });

  it('allows rounding in floats alone, each by its own size', async () => {
    const edit = await editor(liar, { inputs });
    expect(await edit(',0.5,', ',0.50001,')).toMatchObject(roundedAt('outputs[0].data[1]'));
    expect(await edit(',0.5,', ',0.501,')).toMatchObject(differsAt('outputs[0].data[1]'));
    expect(await edit(',200000,', ',200001,')).toMatchObject(differsAt('outputs[0].data[2]'));
    expect(await edit('"NaN"', '0')).toMatchObject(differsAt('outputs[0].data[3]'));
    expect(await edit(',0.5,', ',"NaN",')).toMatchObject(differsAt('outputs[0].data[1]'));
    expect(await edit(/(?<="NaN",)\d+/, times(1 + 1e-6))).toMatchObject({ ok: true });
    expect(await edit('740993', '740992')).toMatchObject(differsAt('outputs[1].data[0]'));
    expect(await edit('[1.5,', '[1.5009765625,')).toMatchObject(roundedAt('outputs[2].data[0]'));
    expect(await edit('[1.5,', '[1.5078125,')).toMatchObject(differsAt('outputs[2].data[0]'));
  });

  it('reads binary tensors', async () => {
    const request = { inputs, ...BINARY };
    const { honest } = await editor(liar, request);
    const flip = (place, bit) => {
      const response = Buffer.from(honest);
      response[response.length - 70 + place] ^= bit;
      return liar.replay(request, response);
    };
    expect(await flip(4, 1)).toMatchObject(roundedAt('outputs[0].data[1]'));
    expect(await flip(6, 1)).toMatchObject(differsAt('outputs[0].data[1]'));
    expect(await flip(28, 1)).toMatchObject(differsAt('outputs[1].data[1]'));
    const spaced = Buffer.concat([honest.subarray(0, -70), Buffer.from(' '), honest.subarray(-70)]);
    expect(await liar.replay(request, spaced)).toMatchObject(MALFORMED);
  });
});

it('compares embeddings, as floats and as base64', async () => {
  const liar = await liarWith(writeEncoder(scratch.folder()));
  const input = ['the cat', 'cat'];
  const floats = await editor(liar, { input }, '/v1/embeddings');
  const FIRST = /(?<="embedding":\[)[^,]+/;
  expect(await floats(FIRST, times(1 + 1e-6))).toMatchObject(roundedAt('data[0].embedding[0]'));
  expect(await floats(FIRST, times(1.01))).toMatchObject(differsAt('data[0].embedding[0]'));
  expect(await floats('"index":0', '"index":1')).toMatchObject(differsAt('data[0].index'));
  expect(await floats('"total_tokens":', '$&1')).toMatchObject(differsAt('usage.total_tokens'));

  const packed = await editor(liar, { input, encoding_format: 'base64' }, '/v1/embeddings');
  const PACKED = /(?<="embedding":")[^"]+/;
  const flip = (place) => (text) => {
    const bytes = Buffer.from(text, 'base64');
    bytes[place] ^= 1;
    return bytes.toString('base64');
  };
  expect(await packed(PACKED, flip(0))).toMatchObject(roundedAt('data[0].embedding[0]'));
  expect(await packed(PACKED, flip(7))).toMatchObject(differsAt('data[0].embedding[1]'));
  expect(await packed(PACKED, '$&AAAA')).toMatchObject(MALFORMED);
  expect(await packed(/(?<="embedding":)"[^"]+"/, '[]')).toMatchObject({ ok: false });
});

it('compares a ranking, in its order', async () => {
  const liar = await liarWith(writeReranker(scratch.folder()));
  const request = { query: 'mat', documents: ['cat', 'cat'], return_documents: true };
  const edit = await editor(liar, request, '/v1/rerank');
  const SCORE = /(?<="relevance_score":)[^,]+/;
  const at = 'results[0].relevance_score';
  expect(await edit(SCORE, times(1 - 1e-6))).toMatchObject(roundedAt(at));
  expect(await edit(SCORE, times(0.99))).toMatchObject(differsAt(at));
  expect(await edit(/"index":0(.*)"index":1/, '"index":1$1"index":0')).toMatchObject(
    differsAt('results[0].index'),
  );
  expect(await edit('cat', 'mat')).toMatchObject(differsAt('results[0].document.text'));
});

it('compares entities, inside their text', async () => {
  const labelOf = (word) => (word === 'cat' ? 'B-LOC' : 'O');
  const liar = await liarWith(writeTagger(scratch.folder(), ['O', 'B-LOC'], labelOf));
  const request = textRequest(['the cat']);
  const edit = await editor(liar, request);
  const SCORE = /(?<=score\\?":)[^,]+/;
  const entity = 'outputs[0].data[0][0]';
  expect(await edit(SCORE, times(1 - 1e-6))).toMatchObject(roundedAt(`${entity}.score`));
  expect(await edit('LOC', 'PER')).toMatchObject(differsAt(`${entity}.entity_group`));
  expect(await edit(':7', ':6')).toMatchObject(differsAt(`${entity}.end`));
  expect(await edit('\\"word', '\\"word\\":1,$&')).toMatchObject(MALFORMED);

  const binary = await editor(liar, { ...request, ...BINARY });
  const sixthDigit = /(?<=score":0\.\d{5})\d/;
  expect(await binary(sixthDigit, (digit) => digit ^ 1)).toMatchObject(
    roundedAt(`${entity}.score`),
  );
  expect(await binary('LOC', 'PER')).toMatchObject(differsAt(`${entity}.entity_group`));
  expect(await binary('"binary_data_size":', '$&1')).toMatchObject(MALFORMED);
});
