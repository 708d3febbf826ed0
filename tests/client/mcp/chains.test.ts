import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { openLocalChain } from '../../../cli/mcp/local-chain.js';
import { verifyActaChain } from '../../../client/index.js';
import { openRelayChain } from '../../../client/mcp/relay-chain.js';
import { rotateKeyring } from '../../../host/keyring.js';
import { parseJwks } from '../../../protocol/acta/index.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { newSigner } from '../../support/acta.js';
import { rejectionOf } from '../../support/errors.js';
import { apiKeyEntry, PERMIT_ALL, writePolicy } from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';

const scratch = useScratch();
const ALLOW = {
  type: 'protectmcp:decision',
  tool_name: 'read',
  decision: 'allow',
  mode: 'enforce',
};

describe('a local chain', () => {
  const verify = (data) => {
    const keys = parseJwks(readFileSync(join(data, 'jwks.json')));
    return verifyActaChain([readFileSync(join(data, 'chain.jsonl'), 'utf8')], {
      keys,
      keySource: 'jwks',
    });
  };

  it('stays one chain under two writers and a rotation', async () => {
    const data = scratch.folder();
    let now = Date.now();
    const open = () => openLocalChain(data, () => now, randomBytes);
    const writers = await Promise.all([open(), open()]);
    await Promise.all([...writers, ...writers, ...writers].map((record) => record(ALLOW, [])));
    await rotateKeyring(data, 'EdDSA', 0, () => now);
    now += 5000;
    await (await open())(ALLOW, []);
    await writers[0](ALLOW, []);
    expect(await verify(data)).toMatchObject({ code: null, length: 8 });
  });

  it('mends what a crash or an editor leaves, and never builds on anything else', async () => {
    const data = scratch.folder();
    const path = join(data, 'chain.jsonl');
    const record = await openLocalChain(data, Date.now, randomBytes);
    await record(ALLOW, []);
    appendFileSync(path, '{"payload":{"deci');
    await record(ALLOW, []);
    writeFileSync(path, readFileSync(path, 'utf8').trim());
    await record(ALLOW, []);
    expect(await verify(data)).toMatchObject({ code: null, length: 3 });
    appendFileSync(path, 'a note\n');
    expect(await rejectionOf(record(ALLOW, []))).toBe('STATE_INVALID');
  });
});

describe("a relay's log", () => {
  let stack;
  const record = (statement, options) => {
    const { url, trust } = stack;
    const defaults = { url, trust, token: 'gateway', clock: Date.now, random: randomBytes };
    return openRelayChain({ ...defaults, ...options })(statement, []);
  };

  beforeAll(async () => {
    const apiKeys = [apiKeyEntry('g', 'gateway', { gateway: true }), apiKeyEntry('c', 'caller')];
    const policy = writePolicy(scratch.folder(), PERMIT_ALL, { apiKeys });
    stack = await testStack(scratch.folder(), { relay: { policy } });
  });
  afterEach(() => vi.unstubAllGlobals());
  afterAll(() => stack.close());

  it("takes reports from the operator and from a gateway's key, and from no other caller", async () => {
    const { operatorToken: token } = stack.relay.data;
    expect((await record(ALLOW, { token })).payload.reported_by).toBe('operator');
    expect((await record(ALLOW)).payload.reported_by).toBe('key:g');
    await expect(record(ALLOW, { token: 'caller' })).rejects.toThrow('401');
  });

  it.each([
    { payload_digest: { hash: '00'.repeat(32), size: 1 } },
    { arguments: 'a secret' },
    { reason: 'a whole sentence' },
    { decision: 'maybe' },
    { type: 'blindllm:arena-battle' },
  ])('signs no report with %j', async (change) => {
    await expect(record({ ...ALLOW, ...change })).rejects.toThrow('400');
  });

  it('is believed only with a trusted signature on that statement, and a place in the log', async () => {
    const under = (keys) => rejectionOf(record(ALLOW, { trust: { ...stack.trust, ...keys } }));
    expect(await under({ actaKeys: [newSigner()] })).toBe('ACTA_KEY_UNKNOWN');
    expect(await under({ logKeys: [newSigner()] })).toBe('NOT_IN_LOG');
    const earlier = await record(ALLOW);
    vi.stubGlobal('fetch', async () => Response.json(earlier));
    expect(await rejectionOf(record(ALLOW))).toBe('ACTA_DIGEST_MISMATCH');
  });
});
