import { expect, it } from 'vitest';
import { encodeRequest, textRequest } from '../../client/session/bodies.js';
import { utf8 } from '../../protocol/bytes.js';
import { exchangeFacts } from '../../web/body-facts.js';

const json = (value) => utf8(JSON.stringify(value));
const shown = (request, response) => Object.fromEntries(exchangeFacts({ request, response }));
const usage = { total_tokens: 1 };

it('shows the texts of an embedding, and its numbers however they were packed', () => {
  const packed = Buffer.from(new Float32Array([0.5, 2]).buffer).toString('base64');
  const data = [{ embedding: packed }, { embedding: Array(9).fill(1) }];
  expect(shown(json({ input: ['a', 'b'] }), json({ data, usage }))).toEqual({
    'Request: text 1': 'a',
    'Request: text 2': 'b',
    'Answer: embedding 1': '0.5000, 2',
    'Answer: embedding 2': '1, 1, 1, 1, 1, 1, 1, 1, … (9 in all)',
  });
});

it('shows a ranking with its documents', () => {
  const results = [{ index: 1, relevance_score: 0.9 }];
  expect(shown(json({ query: 'q', documents: ['a', 'b'] }), json({ results, usage }))).toEqual({
    'Request: query': 'q',
    'Request: document 1': 'a',
    'Request: document 2': 'b',
    'Answer: rank': 'Document 2, score 0.9000: b',
  });
});

it('shows entities by word', () => {
  const data = [JSON.stringify([{ entity_group: 'PER', score: 0.5, word: 'Ada' }]), '[]'];
  const outputs = [{ name: 'entities', datatype: 'BYTES', shape: [2], data }];
  expect(shown(encodeRequest(textRequest(['Ada', 'no'])), json({ outputs }))).toMatchObject({
    'Request: text 1': 'Ada',
    'Answer: entities 1': 'Ada (PER, 0.5000)',
    'Answer: entities 2': 'None found',
  });
});

it('reads binary tensors, and says what it leaves out', () => {
  const inputs = [{ name: 'x', datatype: 'FP32', shape: [2], data: new Float32Array([1, 2]) }];
  expect(shown(encodeRequest({ inputs }))).toEqual({
    'Request: x': '1, 2',
    Answer: 'Not in the bundle',
  });
  expect(shown(json({ input: Array(52).fill('a') }), utf8('other'))).toMatchObject({
    'Request: not shown': '2 more',
    Answer: 'other',
  });
});

it('shows the tools of a whole chat, and the ends of a long one', () => {
  const call = { id: 'a', type: 'function', function: { name: 'pay', arguments: '{"n":1}' } };
  const messages = Array.from({ length: 60 }, (_, at) => ({
    role: 'user',
    content: [{ type: 'text', text: `m${at}` }],
  }));
  const message = { role: 'assistant', content: null, tool_calls: [call] };
  const facts = exchangeFacts({
    request: json({ messages: [...messages, message], tools: [{ function: { name: 'pay' } }] }),
    response: json({ choices: [{ message, finish_reason: 'tool_calls' }] }),
  });
  expect([...facts.slice(0, 4), ...facts.slice(-3)]).toEqual([
    ['Request: tools', 'pay'],
    ['Request: user', 'm0'],
    ['Request: not shown', '10 more'],
    ['Request: user', 'm11'],
    ['Request: assistant', 'Calls pay({"n":1})'],
    ['Answer: tool call', 'pay({"n":1})'],
    ['Answer: end', 'Waits for the results of its tool calls'],
  ]);
});

it("shows a completion's prompt and text", () => {
  const choices = [{ text: ' world', finish_reason: 'stop' }];
  expect(shown(json({ prompt: 'hello' }), json({ choices }))).toEqual({
    'Request: prompt': 'hello',
    'Answer: text': ' world',
    'Answer: end': 'Finished',
  });
});
