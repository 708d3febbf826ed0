import { expect, it } from 'vitest';
import { toHex } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { claimsOf } from '../../web/facts.js';
import { refusal, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testStack } from '../support/stack.js';

const scratch = useScratch();
const keep = useClosing();

it('finds a receipt by its id, and hands out neither a trust file nor a verifier', async () => {
  const { url, client } = await keep(testStack(scratch.folder()));
  const proofs = await Promise.all(['one', 'two'].map((text) => client.classify(text)));
  for (const { bundle } of proofs) {
    const found = await fetch(`${url}/log/receipts/${toHex(claimsOf(bundle.receipt).cti)}`);
    expect(await found.json()).toEqual({ hash: toHex(sha256(bundle.receipt)) });
  }
  const status = async (path) => (await refusal(fetch(url + path)))[0];
  expect(await status(`/log/receipts/${'0'.repeat(32)}`)).toBe(404);
  expect(await status('/log/receipts/zz')).toBe(400);
  expect(await status('/explorer/trust.json')).toBe(404);
  expect(await status('/explorer/verify.html')).toBe(404);
  expect(await status('/explorer/chat')).toBe(404);

  const page = await fetch(url);
  expect(page.url).toBe(`${url}/explorer`);
  expect(page.headers.get('Content-Security-Policy')).toBe("frame-ancestors 'none'");
  expect(await page.text()).not.toContain('Try the model');
});
