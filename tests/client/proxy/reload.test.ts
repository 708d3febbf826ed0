import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { textRequest } from '../../../client/index.js';
import { startProxy } from '../../../client/proxy/server.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { startDaemon } from '../../support/cli.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';

const scratch = useScratch();
let stack;
let otherModel;

beforeAll(async () => {
  stack = await testStack(scratch.folder());
  otherModel = { ...stack.trust, models: [new Uint8Array(32)] };
});
afterAll(() => stack.close());

async function ask({ url }) {
  const body = JSON.stringify(textRequest(['hello']));
  const response = await fetch(`${url}/v2/models/spam-classifier/infer`, { method: 'POST', body });
  return (await response.json()).code ?? response.status;
}

/** Reloads with `trust` once the relay has answered a request to `path`. */
async function reloadingAfter(path, trust, options = {}) {
  const called = [];
  let due = true;
  const watch = async (url, init) => {
    called.push(url);
    const response = await fetch(url, init);
    if (due && url.includes(path)) {
      due = false;
      proxy.reloadTrust(trust);
    }
    return response;
  };
  const proxy = await startProxy({ ...stack, port: 0, fetch: watch, ...options });
  onTestFinished(proxy.close);
  return { proxy, called };
}

it('reloads on SIGHUP, and keeps the old trust if the file is bad', async () => {
  const folder = scratch.folder();
  const path = join(folder, 'trust.json');
  writeFileSync(path, serializeTrust(stack.trust));
  const flags = ['--trust', path, '--port=0', '--state', join(folder, 'state')];
  const proxy = await startDaemon(['proxy', stack.url, ...flags]);
  onTestFinished(() => proxy.stop());
  async function reload(text, said) {
    writeFileSync(path, text);
    proxy.output.stderr = '';
    proxy.child.kill('SIGHUP');
    await vi.waitFor(() => expect(proxy.output.stderr).toMatch(said), 60_000);
    return ask(proxy);
  }
  expect(await ask(proxy)).toBe(200);
  expect(await reload('{', /trust_reload_failed.*STILL IN FORCE/)).toBe(200);
  const noDirectory = serializeTrust({ ...otherModel, directory: undefined });
  expect(await reload(noDirectory, /trust_reload_failed.*--state needs/)).toBe(200);
  expect(await reload(serializeTrust(otherModel), /trust_reloaded/)).toBe('MODEL_HASH_MISMATCH');
  expect(await reload(serializeTrust(stack.trust), /trust_reloaded/)).toBe(200);
});

it('sends nothing to an enclave that only the old trust appraised', async () => {
  const { proxy, called } = await reloadingAfter('/attestation', otherModel);
  expect(await ask(proxy)).toBe('ENCLAVE_UNAVAILABLE');
  expect(called.join()).not.toContain('/infer');
});

it('holds an answer that is on its way against the new trust', async () => {
  expect(await ask((await reloadingAfter('/infer', otherModel)).proxy)).toBe('MODEL_HASH_MISMATCH');
  expect(await ask((await reloadingAfter('/infer', { ...stack.trust })).proxy)).toBe(200);
});

it('remembers the directory across a reload', async () => {
  const { proxy, called } = await reloadingAfter('/infer', stack.trust);
  await ask(proxy);
  called.length = 0;
  await ask(proxy);
  // Only a client that has seen a head asks for a proof against that head.
  expect(called.join()).toMatch(/directory\/search\?size=/);
});
