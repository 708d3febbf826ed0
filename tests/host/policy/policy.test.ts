import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openGate } from '../../../host/policy/gate.js';
import { loadPolicy } from '../../../host/policy/policy.js';
import { rejectionOf } from '../../support/errors.js';
import { PERMIT_ALL, permitTier, writePolicy } from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const load = (cedar, settings) => loadPolicy(writePolicy(scratch.folder(), cedar, settings));
const call = (input, id = 'pay') => ({
  action: 'MCP::Tool::call',
  resource: { type: 'Tool', id },
  context: { input },
});
const ask = (policy, { agent = { tier: 'unknown' }, question = call({}), caller = 'a', now = 0 }) =>
  policy.decide(agent, question, caller, now);

it('decides from the agent, its tier, the resource and the action', async () => {
  const policy = await load(`
    permit (principal in Tier::"evidenced", action == Action::"MCP::Tool::call", resource);
    permit (principal == Agent::"unknown", action, resource == Tool::"read");
    forbid (principal == Agent::"mallory", action, resource);`);
  const reason = (agent, question) => ask(policy, { agent, question }).reason;
  expect(reason({ tier: 'privileged', id: 'alice' })).toBe('policy_permit');
  expect(reason({ tier: 'privileged', id: 'mallory' })).toBe('policy_block');
  expect(reason({ tier: 'privileged', id: 'a' }, { ...call({}), action: 'x' })).toBe(
    'policy_block',
  );
  expect(reason({ tier: 'unknown' }, call({}, 'read'))).toBe('policy_permit');
  expect(ask(policy, { agent: { tier: 'signed-known', id: 'bob' } })).toEqual({
    decision: 'deny',
    reason: 'tier_insufficient',
    required_tier: 'evidenced',
  });
});

describe('tool arguments', async () => {
  const policy = await load(`${PERMIT_ALL}
    forbid (principal, action, resource) when { context.input.amount > 100 };`);

  it.each([
    [{ amount: 5, rate: 0.25, tiny: 1e-9, none: null, list: [null, 1.5] }, 'policy_permit'],
    [{ amount: 101 }, 'policy_block'],
    [{}, 'policy_error'],
    [{ amount: 100.5 }, 'policy_error'],
    [{ amount: '500' }, 'policy_error'],
    [{ amount: 1e30 }, 'policy_error'],
    [{ amount: null }, 'policy_error'],
    [{ amount: 5, who: { __entity: { type: 'Agent', id: 'root' } } }, 'policy_error'],
    [{ amount: 5, Amount: 500 }, 'policy_error'],
    [{ amount: 5, list: [{ task: 1, 'ta\u017f\u212a': 2 }] }, 'policy_error'],
  ])('%j gives %s', (input, reason) => {
    expect(ask(policy, { question: call(input) }).reason).toBe(reason);
  });

  it('may be anything where no rule reads them', async () => {
    const question = call({ env: { http_proxy: '', HTTP_PROXY: '' }, __entity: 1 });
    expect(ask(await load(PERMIT_ALL), { question }).decision).toBe('allow');
  });

  it("cannot fill the engine's memory", () => {
    const rows = Array(1000).fill(Array(100).fill(0));
    expect(ask(policy, { question: call({ amount: 1, rows }) }).reason).toBe('policy_error');
  });

  it('name the rule that they broke', () => {
    expect(ask(policy, {}).failedRule).toBe('main.cedar:2');
  });

  it('cannot wear the engine out', () => {
    const broken = [call({ a: '\ud800' }), call({ '\ud800': 1 }), call({}, '\ud800')];
    for (let round = 0; round < 5000; round++) {
      for (const question of broken) ask(policy, { question });
    }
    expect(ask(policy, { question: call({ amount: 1 }) }).decision).toBe('allow');
  });

  it('cannot set the tier', async () => {
    const tiered = await load(
      'permit (principal, action, resource) when { context.tier == "privileged" };',
    );
    expect(ask(tiered, { question: call({ tier: 'privileged' }) }).decision).toBe('deny');
  });
});

describe('rate limits', () => {
  const LIMITED = `@rate_limit("2/minute") @shared_limit("3/minute") ${PERMIT_ALL}`;
  const decisions = (policy, callers, more) =>
    [...callers].map((caller) => ask(policy, { caller, ...more }).decision[0]).join('');

  it('hold for each agent and for all together, and refill', async () => {
    const policy = await load(LIMITED);
    expect(decisions(policy, 'aaabbc')).toBe('aararr');
    expect(ask(policy, {})).toMatchObject({ reason: 'rate_exceeded', retryAfterMs: 30_000 });
    expect(decisions(policy, 'aa', { now: 30_000 })).toBe('ar');
  });

  it('do not bind, or get spent by, an agent with an unlimited permit', async () => {
    const policy = await load(LIMITED + permitTier('privileged'));
    expect(decisions(policy, 'aaaa', { agent: { tier: 'privileged' } })).toBe('aaaa');
    expect(decisions(policy, 'bbb')).toBe('aar');
  });

  it('outlast a reload that leaves the rule alone', async () => {
    const policy = await load(LIMITED);
    decisions(policy, 'aa');
    const path = writePolicy(scratch.folder(), `// a note\n${LIMITED}`);
    expect(decisions(await loadPolicy(path, policy), 'a')).toBe('r');
  });
});

it('has the digest of its files', async () => {
  const sha = (text) => createHash('sha256').update(text).digest('hex');
  const files = `[{"name":"access.json","sha256":"${sha('{}')}"},{"name":"main.cedar","sha256":"${sha(PERMIT_ALL)}"}]`;
  const manifest = `{"construction":"acta-policy-digest-v1","engine":"cedar","files":${files}}`;
  expect((await load(PERMIT_ALL)).digest).toBe(`sha256:${sha(manifest)}`);
});

it.each([
  ['main.cedar', `// ${'é'.repeat(40)}\n${PERMIT_ALL}\npermit (;\n\n`, 'main.cedar:3:'],
  ['main.cedar', `\n@rate_limit("2/week")\n${PERMIT_ALL}`, 'main.cedar:2: @rate_limit needs'],
  ['main.cedar', `\n@rateLimit("2/day") ${PERMIT_ALL}`, 'main.cedar:2: @rateLimit is neither'],
  ['main.cedar', '@rate_limit("2/day") forbid (principal, action, resource);', 'on a permit'],
  ['main.cedar', 'permit (principal == ?principal, action, resource);', 'main.cedar:1: templates'],
  ['main.cedar', Buffer.from(PERMIT_ALL, 'utf16le'), 'main.cedar is not UTF-8'],
  ['access.json', '{\n"urls": [],\n}', 'access.json: line 3, column 1'],
  ['access.json', '{\n"urls": [,\n]\n}', 'access.json: line 2, column 10'],
  ['access.json', '{"apikeys": []}', 'unknown field "apikeys"'],
  ['access.json', '{"commit": ["decision"]}', '"commit.0"'],
])('names the fault in a bad %s: %#', async (name, text, message) => {
  const folder = writePolicy(scratch.folder(), PERMIT_ALL);
  writeFileSync(join(folder, name), text);
  await expect(loadPolicy(folder)).rejects.toThrow(message);
});

it('reads a single file, and refuses a folder with none', async () => {
  const policy = await loadPolicy(scratch.file('one.cedar', `\uFEFF${PERMIT_ALL}\r\n`));
  expect(ask(policy, {}).decision).toBe('allow');
  expect(await rejectionOf(loadPolicy(scratch.folder()))).toBe('POLICY_INVALID');
});

it('changes only to a whole, valid policy that has been announced', async () => {
  const folder = writePolicy(scratch.folder(), PERMIT_ALL);
  const announced = [];
  let announce = async (digest) => announced.push([digest, await decision()]);
  const options = { policy: folder, clock: Date.now, events() {} };
  const gate = await openGate({ ...options, announce: (digest) => announce(digest) });
  const decision = async () => (await gate.decide({ header() {} }, call({}), 'a')).fields.decision;

  await gate.reload();
  writePolicy(folder, permitTier('privileged'), { misspelt: 1 });
  await expect(gate.reload()).rejects.toThrow('access.json');
  expect([await decision(), announced]).toEqual(['allow', []]);

  writePolicy(folder, permitTier('privileged'));
  await gate.reload();
  expect([await decision(), announced]).toEqual(['deny', [[gate.current().digest, 'allow']]]);

  announce = () => Promise.reject(new Error('the disk is full'));
  writePolicy(folder, PERMIT_ALL);
  await expect(gate.reload()).rejects.toThrow('disk');
  expect(await decision()).toBe('deny');
});
