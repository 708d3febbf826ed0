// Finds rules that Cedar parses but that cannot mean what they say, such as a misspelt `forbid`.
import {
  type Expr,
  type PolicyJson,
  policyToJson,
  validate,
} from '@cedar-policy/cedar-wasm/nodejs';
import { TIERS } from '../../protocol/acta/receipt-types.js';
import { isJsonObject, type JsonObject, type JsonValue } from '../../protocol/json.js';
import { memberRead, nodesOf, typable } from './conditions.js';
import type { Rule } from './rules.js';

const CONTEXT = ['tier', 'manifest_version', 'encrypted', 'input'];
const AGENT_ID = /^(?:unknown$|sb:agent:|key:)/;
const NEVER_MATCHES = /applicable action|policy is impossible/;

const ENTITIES = `
  entity Tier enum ${JSON.stringify(TIERS)};
  entity Agent in Tier;
  entity Model, Tool, Json;`;
const appliesTo = (resource: string, member: string): string => `appliesTo {
  principal: Agent,
  resource: ${resource},
  context: { tier: String, manifest_version: String, ${member}: Bool } }`;

/** A policy does not say which of the two it is for, so a rule needs to fit only one. */
const SCHEMAS = {
  relay: `${ENTITIES} action infer, embed ${appliesTo('Model', 'encrypted')}; action "MCP::Tool::call";`,
  gateway: `${ENTITIES} action infer, embed; action "MCP::Tool::call" ${appliesTo('Tool', 'input')};`,
};

/** One sentence for a faulty rule, beginning with its place. */
export function ruleFaults({ place, text }: Rule): string[] {
  const parsed = policyToJson(text);
  if (parsed.type === 'failure') return [];
  const misspelt = nodesOf(parsed.json as unknown as JsonValue).flatMap(unknownNames);
  const fault = misspelt[0] ?? schemaFault(parsed.json);
  return fault === undefined ? [] : [`${place}: ${fault}`];
}

/** What a schema lets pass: it allows `has` of any name, and any text for an agent or a tier. */
function unknownNames(node: JsonObject): string[] {
  const member = memberRead(node);
  if (member !== undefined && !CONTEXT.includes(member))
    return [`the context has no ${JSON.stringify(member)}, only ${CONTEXT.join(', ')}`];
  if (node.type === 'Agent' && typeof node.id === 'string' && !AGENT_ID.test(node.id))
    return [
      `no caller is Agent::${JSON.stringify(node.id)}, only "sb:agent:…", "key:…", "unknown"`,
    ];
  const comparison = node['=='] ?? node['!='] ?? node.contains;
  const sides = isJsonObject(comparison) ? Object.values(comparison).filter(isJsonObject) : [];
  if (!sides.some((side) => memberRead(side) === 'tier')) return [];
  return sides
    .flatMap((side) => (Array.isArray(side.Set) ? side.Set.filter(isJsonObject) : [side]))
    .filter(({ Value }) => typeof Value === 'string' && !TIERS.some((tier) => tier === Value))
    .map(({ Value }) => `there is no tier ${JSON.stringify(Value)}, only ${TIERS.join(', ')}`);
}

function schemaFault(rule: PolicyJson): string | undefined {
  const conditions = rule.conditions.map(({ kind, body }) => ({
    kind,
    body: typable(body as JsonObject) as Expr,
  }));
  const found: string[] = [];
  for (const schema of Object.values(SCHEMAS)) {
    const complaints = complaintsOf({ ...rule, conditions }, schema);
    if (complaints.length === 0) return undefined;
    found.push(...complaints);
  }
  const hint = found.some((text) => text.includes('`in`')) ? ' (a tier takes `in`, not `==`)' : '';
  return found.find((text) => !NEVER_MATCHES.test(text)) ?? `this rule matches no request${hint}`;
}

function complaintsOf(rule: PolicyJson, schema: string): string[] {
  try {
    const answer = validate({ schema, policies: { staticPolicies: { rule } } });
    if (answer.type === 'failure') return answer.errors.map(({ message }) => message);
    const { validationErrors, validationWarnings } = answer;
    // The other warnings are about names in several scripts, which may well be meant.
    const warnings = validationWarnings.filter(({ error }) => NEVER_MATCHES.test(error.message));
    return [...validationErrors, ...warnings].map(({ error: { message, help } }) =>
      `${message}${help ? ` (${help})` : ''}`.replace(/for policy `rule`[,:] /g, ''),
    );
  } catch {
    // The engine runs rules that are nested deeper than it reads as JSON, and a relay must start.
    return ['this rule is nested too deeply to be checked'];
  }
}
