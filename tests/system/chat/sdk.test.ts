// A real model by name, the commands, nginx with its defaults, and both of OpenAI's SDKs.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import OpenAI from 'openai';
import { afterAll, expect, it } from 'vitest';
import { runPython } from '../../models/support.js';
import { airlockJson, startDaemon } from '../../support/cli.js';
import { useScratch } from '../../support/scratch.js';
import { STREAM_FAULTS, streamForwarder } from '../../support/stream-faults.js';
import { freePort, startNginx } from '../support/nginx.js';

const scratch = useScratch();
const [data, bundles] = [scratch.folder(), scratch.folder()];
const trust = `--trust=${join(data, 'trust.json')}`;
const model = '--model=hf:HuggingFaceTB/SmolLM2-135M-Instruct';
const local = (port) => `http://127.0.0.1:${port}`;
const [relayPort, proxyPort] = [await freePort(), await freePort()];

const dev = await startDaemon(['dev', model, '--port=0', `--data=${data}`]);
const forwarder = await streamForwarder(dev.url);
const proxyOf = (url, ...flags) => startDaemon(['proxy', url, trust, '--port=0', ...flags]);
const proxy = await proxyOf(local(relayPort), `--bundles=${bundles}`);
const cheated = await proxyOf(forwarder.url);
const server = (port, { url }) =>
  `server { listen 127.0.0.1:${port}; location / { proxy_pass ${new URL(url).origin}; } }`;
const servers = server(relayPort, dev) + server(proxyPort, proxy);
const nginx = await startNginx(scratch.folder(), servers, proxyPort);
afterAll(async () => {
  await Promise.all([nginx.close(), proxy.stop(), cheated.stop(), forwarder.close()]);
  await dev.stop();
});

const REQUEST = { model: 'SmolLM2-135M-Instruct', max_tokens: 32, temperature: 0 };
const TURNS = ['What is the capital of France?', 'And of Italy?'];
const withPython = async (jobs) =>
  JSON.parse(await runPython([join(import.meta.dirname, 'sdk.py')], JSON.stringify(jobs)));

it('holds a conversation through nginx on both sides of the proxy, and each bundle verifies', async () => {
  const url = local(proxyPort);
  const [python] = await withPython([{ url, request: REQUEST, turns: TURNS }]);
  expect(python).toMatchObject([
    { text: expect.stringContaining('Paris'), finish: expect.any(String), code: null },
    { text: expect.stringContaining('Rome'), finish: expect.any(String), code: null },
  ]);

  const openai = new OpenAI({ baseURL: `${url}/v1`, apiKey: 'unused', maxRetries: 0 });
  const messages = [];
  for (const [at, content] of TURNS.entries()) {
    messages.push({ role: 'user', content });
    const message = await openai.chat.completions.stream({ ...REQUEST, messages }).finalMessage();
    expect(message.content).toBe(python[at].text);
    messages.push(message);
  }

  const files = readdirSync(bundles).map((name) => join(bundles, name));
  expect(files.length).toBe(4);
  for (const file of files)
    expect(await airlockJson(['verify', file, trust])).toMatchObject({ ok: true, status: 0 });
});

it('passes text through nginx while the answer is still being written', async () => {
  const openai = new OpenAI({ baseURL: `${local(proxyPort)}/v1`, apiKey: 'unused' });
  const before = readdirSync(bundles).length;
  const messages = [{ role: 'user', content: 'Write a long story about a ferry.' }];
  const request = { ...REQUEST, max_tokens: 200, messages, stream: true };
  let provedByThen;
  for await (const { choices } of await openai.chat.completions.create(request)) {
    if (!choices[0].delta.content) continue;
    provedByThen = readdirSync(bundles).length - before;
    break;
  }
  expect(provedByThen).toBe(0);
});

it("makes Python's SDK raise at each thing that a relay can do to a stream", async () => {
  const faults = [
    [({ frames, proof }) => [...frames, proof], null],
    ...Object.values(STREAM_FAULTS),
  ];
  const edits = faults.map(([edit]) => edit);
  forwarder.change = (...given) => edits.shift()(...given);
  const job = { url: cheated.url, request: { ...REQUEST, max_tokens: 3 }, turns: ['Hello'] };
  const outcomes = (await withPython(faults.map(() => job))).flat();
  expect(outcomes.map(({ code, finish }) => [code, finish])).toEqual(
    faults.map(([, code]) => [code, code ? null : 'length']),
  );
});
