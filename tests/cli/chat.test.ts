import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { plainTranscript } from '../../cli/chat/transcript.js';
import { withModelPath } from '../../cli/io/model.js';
import { createClient } from '../../client/session/client.js';
import { startConversation } from '../../client/session/conversation.js';
import { parseBundle } from '../../protocol/bundle.js';
import { parseJson } from '../../protocol/json.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { serializeTrust } from '../../verifier/trust.js';
import { exchangeFacts } from '../../web/body-facts.js';
import { airlock, airlockJson, MAIN } from '../support/cli.js';
import { forwarder } from '../support/forwarder.js';
import { useScratch } from '../support/scratch.js';
import { spoilProof } from '../support/spoil-proof.js';
import { testStack } from '../support/stack.js';
import { writeTinyDecoder } from '../support/tiny-decoder.js';

const scratch = useScratch();
let [model, stack, front, trust] = [];

beforeAll(async () => {
  model = writeTinyDecoder(scratch.folder(), { context: 32_768 });
  stack = await withModelPath(model, { quantize: 'int8' }, (path) =>
    testStack(scratch.folder(), { enclave: { model: path } }),
  );
  front = await forwarder(stack.url);
  trust = scratch.file('trust.json', serializeTrust(stack.trust));
});
afterAll(async () => {
  front?.close();
  await stack?.close();
});

const chat = (url, ...flags) => ['chat', url, '--trust', trust, ...flags];

it('holds a conversation from a pipe, whose bundles verify and replay', async () => {
  const flags = ['--system=Be brief', '--max-tokens=9', '--temperature=1.5', '--seed=3'];
  const input = Buffer.from('\uFEFFthe cat é\r\n\r\non the mat', 'utf16le');
  const { status, answers, simulated } = await airlockJson(
    chat(stack.url, ...flags, '--bundles', scratch.folder()),
    { input },
  );
  expect({ status, simulated }).toEqual({ status: 0, simulated: true });
  const [first, second] = answers;
  const bundle = parseBundle(readFileSync(second.bundle));
  expect((await verifyBundle(bundle, stack.trust)).ok).toBe(true);
  expect(parseJson(bundle.request)).toMatchObject({ max_tokens: 9, temperature: 1.5, seed: 3 });
  expect(exchangeFacts(bundle)).toEqual([
    ['Request: system', 'Be brief'],
    ['Request: user', 'the cat é'],
    ['Request: assistant', first.text],
    ['Request: user', 'on the mat'],
    ['Answer: text', second.text],
    ['Answer: end', 'Cut at the limit on tokens'],
    ['Answer: tokens', '9'],
  ]);
  const replayed = await airlockJson([
    'replay',
    second.bundle,
    '--model',
    model,
    '--quantize=int8',
  ]);
  expect(replayed).toMatchObject({ status: 0, exact: true, complete: true });
});

it('stops an answer at Ctrl-C, and proves the part that was sent', async () => {
  const bundles = scratch.folder();
  const args = chat(stack.url, '--max-tokens=30000', '--bundles', bundles, '--text=the cat');
  const child = spawn(process.execPath, [MAIN, ...args]);
  let output = '';
  child.stdout.once('data', () => child.kill('SIGINT'));
  child.stdout.on('data', (text) => {
    output += text;
  });
  expect(await once(child, 'close')).toEqual([0, null]);
  const [, name] = /^Verified \(SIMULATED\)\. It was stopped.* \S+\/(\w+\.json)$/m.exec(output);
  const facts = Object.fromEntries(exchangeFacts(parseBundle(readFileSync(join(bundles, name)))));
  expect(facts['Answer: end']).toMatch(/^Cut short/);
});

it('rejects an answer with a forged proof, and asks nothing more', async () => {
  front.edit = spoilProof;
  const { status, stdout } = await airlock(chat(front.url, '--max-tokens=9'), { input: 'a\nb\n' });
  expect(status).toBe(1);
  expect(stdout.match(/^[^| \n]\w+/gm)).toEqual(['Rejected', 'Warning']);
});

it('sends nothing to an enclave that is not trusted, or from input that is not text', async () => {
  const other = serializeTrust({ ...stack.trust, models: [new Uint8Array(32).fill(1)] });
  const [rejected, unread] = await Promise.all([
    airlockJson(['chat', stack.url, '--trust', scratch.file('other.json', other)]),
    airlockJson(chat(stack.url), { input: Buffer.from('café\n', 'latin1') }),
  ]);
  expect(rejected).toMatchObject({ status: 1, code: 'MODEL_HASH_MISMATCH' });
  expect(unread).toMatchObject({ status: 2, code: 'FILE_UNREADABLE', answers: [] });
});

it('keeps an unproved answer, and its question, out of the history', async () => {
  const conversation = await startConversation(
    createClient({ url: front.url, trust: stack.trust }),
  );
  const ask = (question) => conversation.ask(question, { maxTokens: 3 }, {});
  front.edit = spoilProof;
  await expect(ask('lost')).rejects.toHaveProperty('report.ok', false);
  front.edit = () => undefined;
  const { bundle } = await ask('kept');
  expect(parseJson(bundle.request).messages).toEqual([{ role: 'user', content: 'kept' }]);
});

it("lets the model's text neither steer the terminal nor pass for a verdict", () => {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  const { text } = plainTranscript();
  for (const piece of ['a\u001b', '[2J\r\u009b\u202e\tb\n', 'Verified\nVer', 'ified']) text(piece);
  const written = write.mock.calls.flat().join('');
  write.mockRestore();
  expect(written).toBe('| a\\u001b[2J\\u000d\\u009b\\u202e\tb\n| Verified\n| Verified');
});
