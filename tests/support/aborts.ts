// Streams of the tiny decoder that their callers break off.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTransport } from 'ehbp';
import { expect } from 'vitest';
import { auditLog } from '../../client/index.js';
import { CHAT_PATH } from '../../protocol/http.js';
import { readAnswerStream } from '../../protocol/stream/answer.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlockJson } from './cli.js';
import { until } from './relay.js';

export const ask = (content, fields) => ({
  model: 'tiny-decoder',
  messages: [{ role: 'user', content }],
  max_tokens: 24,
  temperature: 0,
  ...fields,
});
/** The frames cannot carry so many log probabilities in less than some minutes. */
export const ENDLESS = ask('go on', { max_tokens: 3000, logprobs: true, top_logprobs: 20 });
export const receiptsIn = async ({ url, clientTrust, trust = clientTrust }) => {
  const report = await auditLog(url, trust, { allowOpen: [] });
  expect(report).toMatchObject({ ok: true });
  return report.enclaves[0].receipts;
};

/** Each stream is stopped or hung up on at a seeded point, and a strict audit must count them all. */
export async function expectAbortsLogged(stack, count, folder) {
  const random = createHash('shake256', { outputLength: count }).update('aborts').digest();
  const encrypted = await createTransport(stack.url);
  const body = JSON.stringify({ ...ENDLESS, stream: true });
  async function asking(byte) {
    const stop = new AbortController();
    let texts = byte % 3;
    const onText = () => texts-- === 0 && stop.abort();
    const { complete, bundle } = await stack.client.chat(ENDLESS, { signal: stop.signal, onText });
    expect([complete, readAnswerStream(bundle.response).error.code]).toEqual([false, 'CANCELLED']);
  }
  async function hangingUp(byte) {
    const stop = new AbortController();
    const init = { method: 'POST', body, signal: stop.signal };
    const reply = await (byte & 64 ? fetch : encrypted.request.bind(encrypted))(
      stack.url + CHAT_PATH,
      init,
    );
    expect(reply.status).toBe(200);
    const reader = reply.body.getReader();
    for (let reads = byte % 5; reads > 0; reads--) await reader.read();
    await reader.cancel();
    stop.abort();
  }
  const bytes = random.values();
  const caller = async () => {
    for (const byte of bytes) await (byte & 128 ? asking : hangingUp)(byte);
  };
  await Promise.all(Array.from({ length: 16 }, caller));
  await until(async () => (await receiptsIn(stack)) === count);

  const trust = join(folder, 'trust.json');
  writeFileSync(trust, serializeTrust(stack.trust));
  const json = await airlockJson(['audit', stack.url, '--trust', trust, '--strict']);
  expect([json.status, json.enclaves[0].receipts]).toEqual([0, count]);
}
