// Calls of a decoder in this process, and decoders whose answers a test can foresee.
import { setImmediate } from 'node:timers/promises';
import { readModel } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import { orderOf } from '../../enclave/model/model.js';
import { openAnswer } from '../../enclave/model/tasks/generate/answer.js';
import { stepsOf } from '../../enclave/model/tasks/generate/sequence.js';
import { CHAT_PATH, COMPLETIONS_PATH } from '../../protocol/http.js';
import { encodeModel, floats, integers, node, value } from '../../scripts/onnx.js';
import { bodyOf } from './models.js';
import { opened } from './opened.js';
import { TOKENS, tinyDecoderFiles } from './tiny-decoder.js';

export const user = (content) => ({ messages: [{ role: 'user', content }] });

export function jobOf(request, salt = '00') {
  const path = 'messages' in request ? CHAT_PATH : COMPLETIONS_PATH;
  return { body: bodyOf(request), name: 'm', version: '1', path, salt };
}

/** `source` is a folder, or a model's contents. It stays open until the test file ends. */
export async function openDecoder(source, options = {}) {
  const contents = typeof source === 'string' ? (await readModel(source)).contents : source;
  const model = await loadModel(contents, { runMemoryMib: 64, ...options });
  opened.push(model);
  return model;
}

export const eventsIn = (text) =>
  text
    .split('\n\n')
    .slice(0, -1)
    .map((event) =>
      event === 'data: [DONE]' ? '[DONE]' : JSON.parse(event.replace(/^data: /, '')),
    );

/** Gives a whole answer's JSON, or a stream's events. */
export async function finish(generation) {
  if (!generation.streamed) return JSON.parse(Buffer.from((await generation.result).response));
  for (let text = ''; ; await setImmediate()) {
    text += generation.take();
    if (generation.ending() !== undefined) return eventsIn(text + generation.ending());
  }
}

export const ask = async (model, request, salt) =>
  finish(await model.generate(jobOf(request, salt)));

export const textOf = (answer) =>
  [answer]
    .flat()
    .map(({ choices: [one] = [] }) => one?.text ?? (one?.message ?? one?.delta)?.content ?? '')
    .join('');

export const orderFor = (model, request) => orderOf(model, model.plan, jobOf(request));

/** The tiny decoder's token for each byte of `text`. */
export const spelled = (text) => Array.from(Buffer.from(text), (byte) => 3 + byte);

/** Starts a generation in which the model's likeliest tokens are `ids`. A stream's events come one for each step. */
export async function recite(model, request, ids) {
  const order = await orderFor(model, { max_tokens: ids.length, ...request });
  let fed = 0;
  const decoder = {
    step(given) {
      fed += given.length;
      const logits = new Float32Array(512);
      logits[ids[fed - order.prompt.length]] = 9;
      return logits;
    },
  };
  const { generation, add } = openAnswer(jobOf(request), order, { took() {}, left() {} });
  const steps = stepsOf(model.plan.task, order, decoder);
  let text = '';
  for (let done = false; !done; ) {
    const next = steps.next();
    add(next.value, 0);
    if (generation.streamed) text += generation.take();
    done = next.done;
  }
  if (generation.streamed) return eventsIn(text + generation.ending());
  const { response } = await generation.result;
  return Object.defineProperty(JSON.parse(Buffer.from(response)), 'bytes', {
    value: response.length,
  });
}

/** The token that a summing graph gives after `ids`: a letter, by every id, its position and the mask. */
export const nextBySum = (ids) =>
  100 + (ids.reduce((sum, id, at) => sum + id * (at + 1), ids.length) % 26);

/** It has Optimum's interface, and logits for each position, of which only the last's mean anything. */
export function summingGraph({ cache = true, more = [], tokens = 'n', logits = 'FLOAT' } = {}) {
  const layers = cache ? ['key', 'value'] : [];
  const cached = (name, length) => value(name, 'FLOAT', ['b', 1, length, 1]);
  const flat = { keepdims: 0 };
  return encodeModel({
    name: 'summing',
    input: [
      value('input_ids', 'INT64', ['b', tokens]),
      value('attention_mask', 'INT64', ['b', 'all']),
      value('position_ids', 'INT64', ['b', tokens]),
      ...layers.map((name) => cached(`past_key_values.0.${name}`, 'past')),
      ...more,
    ],
    output: [
      value('logits', logits, ['b', 'n', TOKENS.length]),
      ...layers.map((name) => cached(`present.0.${name}`, 'all')),
    ],
    initializer: [
      integers('column', [1, 1, -1, 1]),
      integers('one', [1]),
      integers('letters', [26]),
      integers('a', [100]),
      integers('size', [TOKENS.length]),
      floats('levels', [2], [0, 9]),
    ],
    node: [
      node('Add', ['position_ids', 'one'], 'places'),
      ...Object.entries({ key: 'input_ids', value: 'places' }).flatMap(([name, source]) => [
        node('Cast', [source], `${name}_row`, { to: 1 }),
        node('Reshape', [`${name}_row`, 'column'], `new_${name}`),
        node(
          'Concat',
          [...(cache ? [`past_key_values.0.${name}`] : []), `new_${name}`],
          `present.0.${name}`,
          { axis: 2 },
        ),
      ]),
      node('Mul', ['present.0.key', 'present.0.value'], 'products'),
      node('Cast', ['products'], 'whole', { to: 7 }),
      node('ReduceSum', ['whole'], 'sum', flat),
      node('ReduceSum', ['attention_mask'], 'count', flat),
      node('Add', ['sum', 'count'], 'both'),
      node('Mod', ['both', 'letters'], 'letter'),
      node('Add', ['letter', 'a'], 'next'),
      node('Div', ['places', 'count'], 'last'),
      node('Mul', ['last', 'next'], 'chosen'),
      node('OneHot', ['chosen', 'size', 'levels'], 'hot'),
      node('Cast', ['hot'], 'logits', { to: logits === 'FLOAT' ? 1 : 10 }),
    ],
  });
}

/** The contents of a model with the tiny decoder's tokenizer. `files` replace its own. */
export function summingModel(files = {}) {
  const all = { ...tinyDecoderFiles(), 'model.onnx': summingGraph(), ...files };
  const kept = Object.entries(all).filter(([name, file]) => file && name !== 'model.safetensors');
  return { graph: 'model.onnx', files: new Map(kept.map(([name, file]) => [name, bodyOf(file)])) };
}
