import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeRefusal, openGate } from '../../../host/policy/gate.js';
import { loadPolicy } from '../../../host/policy/policy.js';
import { airlockJson } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { PERMIT_ALL, writePolicy } from '../../support/policy.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const faultsOf = async (cedar) => (await loadPolicy(scratch.file('main.cedar', cedar))).faults;
const when = (test) => `forbid (principal, action, resource) when { ${test} };`;
const MISSPELT = 'forbid (principal in Tier::"priviledged", action, resource);';

it.each([
  [MISSPELT, 'priviledged'],
  ['forbid (principal, action == Action::"inference", resource);', 'Action::"inference"'],
  ['forbid (principal, action, resource == Models::"x");', 'did you mean `Model`'],
  ['forbid (principal == Tier::"unknown", action, resource);', 'a tier takes `in`'],
  ['forbid (principal == Agent::"ci", action, resource);', 'no caller is Agent::"ci"'],
  ['forbid (principal, action == Action::"infer", resource is Tool);', 'matches no request'],
  ['forbid (principal, action == Action::"infer", resource) when { context.input.a };', '`input`'],
  [when('context.encripted'), 'no "encripted"'],
  [when('!(context has encripted)'), 'no "encripted"'],
  [when('context.input.a == context.teir'), 'no "teir"'],
  [when('context.tier == "priviledged"'), 'no tier "priviledged"'],
  [when('["unknown", "signed"].contains(context.tier)'), 'no tier "signed"'],
  [when('context.encrypted == "false"'), 'not compatible'],
  [when('principal.tier == "unknown"'), '`tier`'],
  [when('context.input.a > 1 && principal in [Tier::"unknown", Tier::"evidence"]'), '"evidence"'],
])('finds the fault in %s', async (rule, fault) => {
  const [found, ...more] = await faultsOf(`${PERMIT_ALL}\n${rule}`);
  expect(found).toMatch(/^main\.cedar:2: /);
  expect([found, more]).toEqual([expect.stringContaining(fault), []]);
});

it.each([
  '!context.encrypted && context.manifest_version like "1.*"',
  'context has encrypted && context.tier != "privileged"',
  '!(context has input)',
  'context has input.a.b && context["input"].a.b.contains(1)',
  'context.input.amount.greaterThan(decimal("1.5")) || context.input.amount == Json::"null"',
  'if context.input has to then ip(context.input.to).isLoopback() else resource == Tool::"x"',
  'principal in [Tier::"evidenced", Agent::"key:ci"]',
  '[Model::"a", Tool::"b"].contains(resource)',
  'action in [Action::"embed", Action::"MCP::Tool::call"]',
  'false',
  '[].contains(resource) || 9223372036854775807 > 1',
  Array.from({ length: 70 }, (_, n) => `resource == Tool::"t${n}"`).join(' || '),
])('finds none in condition %#', async (test) => {
  expect(await faultsOf(when(test))).toEqual([]);
});

it.each(['policy.md', 'mcp.md'])('finds none in the rules of %s', async (page) => {
  const rules = readFileSync(join(ROOT, 'docs', page), 'utf8').match(/^(permit|forbid) \([^;]+;/gm);
  expect(await faultsOf(rules.join('\n'))).toEqual([]);
});

it('finds a policy with no rule, and an empty file beside others', async () => {
  expect(await faultsOf('// to do')).toEqual([expect.stringContaining('every request is denied')]);
  const folder = writePolicy(scratch.folder(), PERMIT_ALL);
  writeFileSync(join(folder, 'bans.cedar'), '\n');
  writeFileSync(join(folder, 'notes.cedar'), '// none yet');
  expect((await loadPolicy(folder)).faults).toEqual(['bans.cedar: it has no rule']);
});

it('fails policy check', async () => {
  expect(await airlockJson(['policy', 'check', scratch.file('a.cedar', MISSPELT)])).toMatchObject({
    status: 2,
    code: 'POLICY_INVALID',
    message: expect.stringContaining('a.cedar:1'),
  });
});

async function gateOn(cedar) {
  const [policy, warnings] = [writePolicy(scratch.folder(), cedar), []];
  const events = (event, { message }) => event === 'policy_warning' && warnings.push(message);
  const gate = await openGate({ policy, clock: Date.now, events, async announce() {} });
  const ask = (id) =>
    gate.decide({ header() {} }, { action: 'infer', resource: { type: 'Model', id } }, 'a');
  return { gate, policy, warnings, ask };
}

it('starts and reloads all the same, with a warning', async () => {
  const { gate, policy, warnings, ask } = await gateOn(PERMIT_ALL + MISSPELT);
  expect((await ask('x')).fields.decision).toBe('allow');
  writePolicy(policy, '');
  await gate.reload();
  expect((await ask('x')).fields.decision).toBe('deny');
  expect(warnings).toEqual([
    expect.stringMatching(/^WARNING.*priviledged/),
    expect.stringMatching(/^WARNING.*no rule/),
  ]);
});

it('tells a matching forbid from a missing permit, and signs the same for both', async () => {
  const { ask } = await gateOn(`permit (principal, action, resource == Model::"x");
    forbid (principal, action, resource == Model::"x");`);
  const [forbidden, unpermitted] = [await ask('x'), await ask('y')];
  expect(describeRefusal(forbidden)).toMatch(/the rule at main\.cedar:2 forbids it$/);
  expect(describeRefusal(unpermitted)).toMatch(/no rule permits it$/);
  expect(forbidden.fields).toEqual({ ...unpermitted.fields, tool_name: 'x' });
});
