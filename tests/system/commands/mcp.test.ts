import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { verifyBundle } from '../../../client/index.js';
import { actionRef } from '../../../protocol/acta/index.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { airlock, airlockJson, MAIN, startDaemon } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { loggedEnvelopes, permitTier, writePolicy } from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';

const scratch = useScratch();
const SERVER = [process.execPath, join(ROOT, 'tests/support/mcp-server.mjs')];
const READ_ONLY =
  'permit (principal, action == Action::"MCP::Tool::call", resource == Tool::"read");';
const READ = { name: 'read', arguments: { path: '/home/private é\n', weight: 0.123456 } };
const DELETE = { name: 'delete', arguments: { path: '/home/private', weight: null } };

async function connect(...flags) {
  const client = new Client({ name: 'test', version: '1.0.0' });
  const args = [MAIN, 'mcp', ...flags];
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args, stderr: 'ignore' }),
  );
  return client;
}

it('passes an allowed call unchanged, refuses a denied one, and chains across a restart', async () => {
  const [data, calls] = [scratch.folder(), scratch.file('calls', '')];
  const policy = writePolicy(scratch.folder(), READ_ONLY);
  const flags = ['--policy', policy, '--data', data, '--', ...SERVER, calls];
  const client = await connect(...flags);
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(['read', 'delete']);
  const onprogress = vi.fn();
  expect(await client.callTool(READ, undefined, { onprogress })).toEqual({
    content: [{ type: 'text', text: JSON.stringify(READ.arguments) }],
  });
  expect(onprogress).toHaveBeenCalledOnce();
  const refused = await client.callTool(DELETE);
  expect([refused.isError, refused.content[0].text]).toEqual([
    true,
    expect.stringMatching(/^Refused/),
  ]);
  expect(readFileSync(calls, 'utf8')).not.toContain('delete');

  const chain = join(data, 'chain.jsonl');
  writePolicy(policy, 'forbid (principal, action, resource);');
  process.kill(client.transport.pid, 'SIGHUP');
  await vi.waitUntil(() => readFileSync(chain, 'utf8').includes('config_change'), {
    timeout: 60_000,
  });
  await client.close();

  const shadow = await connect('--shadow', ...flags);
  expect((await shadow.callTool(DELETE)).isError).toBeUndefined();
  await shadow.close();

  const text = readFileSync(chain, 'utf8');
  const envelopes = text.trim().split('\n').map(JSON.parse);
  expect(text).not.toContain('private');
  expect(envelopes[2]).toEqual(refused._meta['airlock/envelope']);
  expect(envelopes.map(({ payload: p }) => `${p.mode} ${p.lifecycle_event ?? p.decision}`)).toEqual(
    [
      ...['session_start', 'allow', 'deny', 'config_change', 'session_end'].map(
        (e) => `enforce ${e}`,
      ),
      ...['session_start', 'deny', 'session_end'].map((e) => `shadow ${e}`),
    ],
  );
  const { action_ref, action_timestamp: timestamp } = envelopes[1].payload;
  const action = { agentId: 'unknown', actionType: 'MCP::Tool::call', scopeRequired: ['read'] };
  expect(action_ref).toBe(actionRef({ ...action, timestamp }));
  const report = await airlockJson([
    'acta',
    'verify-chain',
    chain,
    '--jwks',
    join(data, 'jwks.json'),
  ]);
  expect(report).toMatchObject({ status: 0, length: 8 });
});

it('outlives SIGHUP with no policy', async () => {
  const client = await connect(
    '--data',
    scratch.folder(),
    '--',
    ...SERVER,
    scratch.file('calls', ''),
  );
  process.kill(client.transport.pid, 'SIGHUP');
  expect((await client.callTool(READ)).isError).toBeUndefined();
  await client.close();
});

it("remembers a relay's directory in --state", async () => {
  const [data, state] = [scratch.folder(), join(scratch.folder(), 'state.json')];
  const dev = await startDaemon(['dev', '--port=0', `--data=${data}`]);
  onTestFinished(() => dev.stop());
  const client = await connect(
    '--relay',
    dev.url,
    '--trust',
    join(data, 'trust.json'),
    '--state',
    state,
  );
  expect((await client.listTools()).tools).toHaveLength(1);
  await client.close();
  expect(JSON.parse(readFileSync(state, 'utf8'))).not.toEqual({});
  const { status, stderr } = await airlock(['mcp', '--state', state, '--', ...SERVER]);
  expect([status, stderr]).toEqual([2, expect.stringContaining('--state')]);
});

describe('with a relay', () => {
  const cwd = scratch.folder();
  const [agentKey, gatewayKey] = [join(cwd, 'agent.key'), join(cwd, 'gateway.key')];
  let stack;
  let relay;
  let manifest;

  beforeAll(async () => {
    const [{ stdout: entry }] = await Promise.all([
      airlock(['policy', 'api-key', 'tools', '--gateway', '--out', gatewayKey]),
      airlock(['acta', 'keygen', agentKey]),
    ]);
    const { stdout } = await airlock(['policy', 'manifest', '1.0.0', '--key', agentKey]);
    manifest = ['--manifest', scratch.file('manifest', stdout), '--agent-key', agentKey];
    const limited = `@rate_limit("1/day") ${permitTier('signed-known')}`;
    const policy = writePolicy(scratch.folder(), limited, { apiKeys: [JSON.parse(entry)] });
    stack = await testStack(scratch.folder(), { relay: { policy } });
    relay = ['--relay', stack.url, '--trust', scratch.file('trust', serializeTrust(stack.trust))];
  });
  afterAll(() => stack.close());

  it('offers the model as a tool, with the result of verifying each answer', async () => {
    const client = await connect(...relay, ...manifest, '--bundles', scratch.folder());
    const [{ name, inputSchema }] = (await client.listTools()).tools;
    expect([name, inputSchema.required]).toEqual(['spam-classifier', ['text']]);
    const call = { name, arguments: { text: 'Click here to claim your free money prize now' } };
    const { answer, verification } = (await client.callTool(call)).structuredContent;
    expect([answer.label, verification]).toMatchObject(['spam', { ok: true, simulated: true }]);
    expect((await verifyBundle(readFileSync(verification.bundle), stack.trust)).ok).toBe(true);

    const { isError, structuredContent } = await client.callTool(call);
    expect([isError, structuredContent.answer]).toEqual([true, undefined]);
    expect(structuredContent.envelope.payload.decision).toBe('rate_limit');
    expect((await client.callTool({ name, arguments: {} })).content[0].text).toContain(
      'is missing',
    );
    await expect(client.callTool({ name: 'other' })).rejects.toThrow('no such tool');
    await client.close();
  });

  it("records a gateway's decisions in the log, which still audits", async () => {
    const policy = writePolicy(scratch.folder(), permitTier('signed-known'), {
      commit: ['agent_id'],
    });
    const flags = [...relay, '--token-file', gatewayKey, '--policy', policy, ...manifest];
    const client = await connect(...flags, '--', ...SERVER, scratch.file('calls', ''));
    expect((await client.callTool(READ)).isError).toBeUndefined();
    await client.close();
    const { payload } = (await loggedEnvelopes(stack.relay)).at(-2);
    expect(payload).toMatchObject({
      tool_name: 'read',
      agent_tier: 'signed-known',
      reported_by: 'key:tools',
    });
    expect([payload.agent_id, payload.action_ref]).toEqual([undefined, undefined]);
    expect((await auditLog(stack.url, stack.trust)).code).toBe(null);
  });

  it('lets `infer` present an API key, and shows it the envelope of a refusal', async () => {
    const infer = (...flags) => airlockJson(['infer', ...relay.slice(1), '--text', 'hi', ...flags]);
    const [allowed, denied] = await Promise.all([infer('--api-key-file', gatewayKey), infer()]);
    expect([allowed.status, denied.status, denied.envelope.payload.decision]).toEqual([
      0,
      2,
      'deny',
    ]);
  });
});
