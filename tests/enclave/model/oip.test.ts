import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { jsonLength } from '../../../protocol/oip/framing.js';
import { encodeModel, node, value } from '../../../scripts/onnx.js';
import { echoModel, floatBytes, serveModel } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL } from '../../support/stack.js';

const scratch = useScratch();
const serve = (graph) => serveModel(scratch.file('m.onnx', graph));
const tailOf = (response) => response.subarray(jsonLength(response));

// The ONNX type, the datatype, its extremes in JSON, and the same in little-endian bytes.
describe.each([
  ['BOOL', 'BOOL', '[true,false]', '0100'],
  ['UINT8', 'UINT8', '[0,255]', '00ff'],
  ['UINT16', 'UINT16', '[1,65535]', '0100ffff'],
  ['UINT32', 'UINT32', '[1,4294967295]', '01000000ffffffff'],
  [
    'UINT64',
    'UINT64',
    '[9007199254740993,18446744073709551615]',
    '0100000000002000ffffffffffffffff',
  ],
  ['INT8', 'INT8', '[-128,127]', '807f'],
  ['INT16', 'INT16', '[-32768,32767]', '0080ff7f'],
  ['INT32', 'INT32', '[-2147483648,2147483647]', '00000080ffffff7f'],
  [
    'INT64',
    'INT64',
    '[-9223372036854775808,9223372036854775807]',
    '0000000000000080ffffffffffffff7f',
  ],
  ['FLOAT16', 'FP16', '[-1.5,65504]', '00beff7b'],
  ['FLOAT', 'FP32', '[-0.0,"Infinity"]', '000000800000807f'],
  ['DOUBLE', 'FP64', '[0.1,5e-324]', '9a9999999999b93f0100000000000000'],
  ['STRING', 'BYTES', '["","é}\\""]', '0000000004000000c3a97d22'],
])('%s', (name, datatype, json, hex) => {
  const head = `{"name":"${name}","datatype":"${datatype}","shape":[2]`;

  it('goes from JSON to binary and back, exactly', async () => {
    const run = await serve(echoModel([name]));
    const binary = await run(
      `{"parameters":{"binary_data_output":true},"inputs":[${head},"data":${json}}]}`,
    );
    expect(tailOf(binary).toString('hex')).toBe(hex);

    const request = `{"inputs":[${head},"parameters":{"binary_data_size":${hex.length / 2}}}]}\n`;
    const text = await run(Buffer.concat([Buffer.from(request), Buffer.from(hex, 'hex')]));
    expect(String(text)).toContain(`"datatype":"${datatype}","shape":[2],"data":${json}}`);
  });
});

describe('a model with two inputs', () => {
  let run;
  beforeAll(async () => {
    run = await serve(echoModel(['FLOAT', 'INT64'], ['n', 3]));
  });
  const floats = { name: 'FLOAT', datatype: 'FP32', shape: [2, 3], data: [1, 2, 3, 4, 5, 6] };
  const integers = {
    name: 'INT64',
    datatype: 'INT64',
    shape: [1, 3],
    data: [7, 8, '9007199254740993'],
  };
  const withFloats = (changes) => ({ inputs: [{ ...floats, ...changes }, integers] });
  const withInteger = (element) => ({ inputs: [floats, { ...integers, data: [0, 0, element] }] });
  const binary = (size, bytes, changes) =>
    Buffer.concat([
      Buffer.from(
        JSON.stringify(
          withFloats({ data: undefined, parameters: { binary_data_size: size }, ...changes }),
        ),
      ),
      bytes,
    ]);

  it('takes nested data, and gives the chosen outputs in their order and form', async () => {
    const response = await run({
      ...withFloats({
        data: [
          [1, 2, 3],
          [4, 5, 6],
        ],
      }),
      id: 'call-1',
      parameters: { binary_data_output: true },
      outputs: [{ name: 'INT64_out', parameters: { binary_data: false } }, { name: 'FLOAT_out' }],
    });
    const head = String(response.subarray(0, jsonLength(response)));
    expect(JSON.parse(head)).toMatchObject({
      id: 'call-1',
      outputs: [{ name: 'INT64_out' }, { name: 'FLOAT_out', parameters: { binary_data_size: 24 } }],
    });
    expect(head).toContain('[7,8,9007199254740993]');
    expect(tailOf(response)).toEqual(floatBytes(1, 2, 3, 4, 5, 6));
  });

  it('takes an empty batch', async () => {
    const { outputs } = JSON.parse(await run(withFloats({ shape: [0, 3], data: [] })));
    expect(outputs[0]).toMatchObject({ shape: [0, 3], data: [] });
  });

  it('reads binary data that looks like white space or JSON', async () => {
    const bytes = Buffer.from(' \n{"a":"}\\'.padEnd(24, ' '));
    const request = binary(24, bytes)
      .toString('latin1')
      .replace('{', '{"parameters":{"binary_data_output":true},');
    expect(tailOf(await run(Buffer.from(request, 'latin1'))).subarray(0, 24)).toEqual(bytes);
  });

  it.each([
    ['an empty body', '', 'the body is empty'],
    ['text that is not JSON', 'inputs=1', 'not an inference request'],
    ['a repeated member', '{"inputs":[],"inputs":[]}', 'repeated member'],
    ['no inputs', {}, '"inputs" is missing'],
    [
      'a wrong name',
      withFloats({ name: 'x' }),
      'takes the inputs ["FLOAT","INT64"], not ["x","INT64"]',
    ],
    ['an input twice', { inputs: [floats, floats, integers] }, 'takes the inputs'],
    ['a wrong type', withFloats({ datatype: 'FP64' }), 'FP64, and the model takes FP32'],
    ['an unknown type', withFloats({ datatype: 'float' }), '"float" is not one of'],
    ['a wrong shape', withFloats({ shape: [3, 2] }), 'shape [3,2], and the model takes [-1,3]'],
    ['a wrong rank', withFloats({ shape: [6] }), 'shape [6], and the model takes'],
    ['a negative size', withFloats({ shape: [-1, 3] }), 'a size in a shape'],
    ['too little data', withFloats({ data: [1] }), '1 elements where the shape [2,3] needs 6'],
    [
      'a transposed matrix',
      withFloats({
        data: [
          [1, 2],
          [3, 4],
          [5, 6],
        ],
      }),
      '3 rows',
    ],
    [
      'ragged rows',
      withFloats({
        data: [
          [1, 2, 3, 4],
          [5, 6],
        ],
      }),
      '4 elements',
    ],
    ['a huge shape', withFloats({ shape: [2 ** 40, 3] }), 'too large'],
    ['a huge empty shape', withFloats({ shape: [2 ** 31, 0], data: [] }), 'too large'],
    ['a float out of range', withFloats({ data: [1, 2, 3, 4, 5, 1e39] }), 'element 5'],
    ['null for a float', withFloats({ data: [null, 2, 3, 4, 5, 6] }), 'element 0'],
    ['a fraction for an integer', withInteger(1.5), 'element 2'],
    [
      'an integer that was rounded',
      JSON.stringify(withInteger(-1)).replace('-1', '1e18'),
      'element 2',
    ],
    ['an integer out of range', withInteger('9223372036854775808'), 'element 2'],
    ['an unknown output', { ...withFloats(), outputs: [{ name: 'z' }] }, 'no output "z"'],
    [
      'an extension',
      { ...withFloats(), outputs: [{ name: 'FLOAT_out', parameters: { classification: 2 } }] },
      'not supported',
    ],
    ['a body for two operations', { ...withFloats(), input: 'text' }, '/v1/embeddings'],
    ['binary data cut short', binary(24, Buffer.alloc(20)), '20 bytes follow the JSON'],
    ['bytes left over', binary(24, Buffer.alloc(28)), '28 bytes follow the JSON'],
    ['binary data of another shape', binary(8, Buffer.alloc(8)), 'needs 24'],
    ['both forms of data', binary(24, Buffer.alloc(24), { data: floats.data }), 'either'],
    ['a BOOL of 2', binary(6, Buffer.alloc(6, 2), { datatype: 'BOOL' }), '0 or 1'],
    ['a string cut short', binary(5, Buffer.alloc(5, 9), { datatype: 'BYTES' }), 'end inside'],
    [
      'a string not in UTF-8',
      binary(5, Buffer.from('01000000ff', 'hex'), { datatype: 'BYTES' }),
      'UTF-8',
    ],
  ])('names the fault in %s', async (_, request, cause) => {
    await expect(run(request)).rejects.toMatchObject({
      code: 'BAD_REQUEST',
      message: expect.stringContaining(cause),
    });
  });

  it('gives a response whose length says nothing about the values', async () => {
    const { length } = await run(withFloats());
    const data = fc.array(fc.float({ noDefaultInfinity: true, noNaN: true }), {
      minLength: 6,
      maxLength: 6,
    });
    await fc.assert(
      fc.asyncProperty(
        data,
        async (values) => (await run(withFloats({ data: values }))).length === length,
      ),
    );
  });
});

it('refuses a string that the runtime would change', async () => {
  const run = await serve(echoModel(['STRING']));
  for (const text of ['a\0b', '\ud800']) {
    const inputs = [{ name: 'STRING', datatype: 'BYTES', shape: [1], data: [text] }];
    await expect(run({ inputs })).rejects.toThrow('NUL or a lone surrogate');
  }
});

it('takes a scalar, and leaves out an output that is no tensor', async () => {
  const sequence = {
    name: 'list',
    type: { sequenceType: { elemType: value('', 'FLOAT', []).type } },
  };
  const run = await serve(
    encodeModel({
      name: 'g',
      input: [value('x', 'FLOAT', [])],
      output: [sequence, value('y', 'FLOAT', [])],
      node: [node('SequenceConstruct', ['x'], 'list'), node('Neg', ['x'], 'y')],
    }),
  );
  const { outputs } = JSON.parse(
    await run({ inputs: [{ name: 'x', datatype: 'FP32', shape: [], data: 2 }] }),
  );
  expect(outputs).toEqual([{ name: 'y', datatype: 'FP32', shape: [], data: [-2] }]);
});

it.each([false, true])(
  'hides a label in the length of its response (binary: %s)',
  async (binary) => {
    const run = await serveModel(SPAM_MODEL);
    const classify = (text) =>
      run({
        parameters: { binary_data_output: binary },
        inputs: [{ name: 'text', datatype: 'BYTES', shape: [1], data: [text] }],
      });
    const spam = await classify('Click here to claim your free cash prize');
    const ham = await classify('I wrote a patch for the kernel bug that you reported');
    expect([spam.includes('spam'), ham.includes('ham')]).toEqual([true, true]);
    expect(spam.length).toBe(ham.length);
  },
);

describe("a graph's own strings", () => {
  const lengthsOf = (run, requests) =>
    Promise.all(requests.map(async (request) => (await run(request)).length));

  it.each([false, true])('hide which label was chosen (binary: %s)', async (binary) => {
    const labels = ['no', 'a much longer label, with "quotes" and é, than any number could be'];
    const run = await serve(
      encodeModel({
        name: 'g',
        input: [value('x', 'INT64', ['n'])],
        output: [value('y', 'STRING', ['n'])],
        initializer: [
          {
            name: 'labels',
            dims: [2],
            dataType: 8,
            stringData: labels.map((label) => Buffer.from(label)),
          },
        ],
        node: [node('Gather', ['labels', 'x'], 'y')],
      }),
    );
    const requests = [
      [0, 0],
      [0, 1],
      [1, 1],
    ].map((data) => ({
      parameters: { binary_data_output: binary },
      inputs: [{ name: 'x', datatype: 'INT64', shape: [2], data }],
    }));
    expect(String(await run(requests[0]))).toContain('no');
    expect(new Set(await lengthsOf(run, requests)).size).toBe(1);
  });

  it('show no more of an input than the length of the request', async () => {
    const run = await serve(echoModel(['STRING']));
    const requests = ['a', 'a'.repeat(900)].map((text) =>
      JSON.stringify({
        inputs: [{ name: 'STRING', datatype: 'BYTES', shape: [1], data: [text] }],
      }).padEnd(1000),
    );
    expect(new Set(await lengthsOf(run, requests)).size).toBe(1);
  });
});

it('takes no bare NaN for a text, and no millions of empty ones', async () => {
  const run = await serve(echoModel(['STRING']));
  const head = '{"inputs":[{"name":"STRING","datatype":"BYTES","shape":[1],';
  await expect(run(`${head}"data":[NaN]}]}`)).rejects.toThrow('element 0');
  await expect(run(`${head}"data":[${'{},'.repeat(1 << 20)}0]}]}`)).rejects.toThrow('over 1048576');
  const size = 4 * (2 ** 20 + 1);
  const binary = Buffer.concat([
    Buffer.from(`${head}"parameters":{"binary_data_size":${size}}}]}`),
    Buffer.alloc(size),
  ]);
  await expect(run(binary)).rejects.toThrow('over 1048576');
});
