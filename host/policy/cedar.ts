import { preparsePolicySet, statefulIsAuthorized } from '@cedar-policy/cedar-wasm/nodejs';
import { TIERS } from '../../protocol/acta/receipt-types.js';
import { InputError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import { checkSize, toCedar, wellFormed } from './cedar-value.js';
import type { Agent, Question } from './question.js';
import type { Rule } from './rules.js';

const REMEMBERED = 4096;
/** Any use of the context but to read one of the members that the gate itself sets. */
const MAY_READ_INPUT = /\bcontext\b(?!\.(?:tier|manifest_version|encrypted)\b)/;

export type Evaluation =
  | { outcome: 'permit'; rules: Rule[] }
  /** `place` names a `forbid` that matched. Without one, no `permit` did. */
  | { outcome: 'forbid'; place: string | undefined }
  /** `place` names the rule that failed. Cedar's own message is dropped, since it can quote the input. */
  | { outcome: 'error'; place: string | undefined };

export type Evaluate = (agent: Agent, question: Question) => Evaluation;

/** `id` names the parsed set inside the engine, which keeps it for the life of the process. */
export function compile(id: string, rules: readonly Rule[]): Evaluate {
  const staticPolicies = Object.fromEntries(rules.map(({ text }, index) => [index, text]));
  const parsed = preparsePolicySet(id, { staticPolicies });
  if (parsed.type === 'failure') {
    throw new InputError('POLICY_INVALID', parsed.errors.map(({ message }) => message).join('; '));
  }
  // Arguments that Cedar cannot be shown faithfully deny a call, unless no rule could look at them.
  const readsInput = rules.some(({ text }) => MAY_READ_INPUT.test(text));
  return remembering((agent, question) => {
    const context = readsInput ? question.context : withoutInput(question.context);
    try {
      const answer = statefulIsAuthorized({
        ...request(agent, { ...question, context }),
        preparsedPolicySetId: id,
      });
      if (answer.type === 'failure') return { outcome: 'error', place: undefined };
      const { decision, diagnostics } = answer.response;
      // Cedar skips a rule that fails, so a broken forbid would allow.
      const [failure] = diagnostics.errors;
      if (failure) return { outcome: 'error', place: rules[Number(failure.policyId)]?.place };
      const matched = diagnostics.reason.flatMap((at) => rules[Number(at)] ?? []);
      if (decision === 'allow') return { outcome: 'permit', rules: matched };
      return { outcome: 'forbid', place: rules.find((rule) => matched.includes(rule))?.place };
    } catch {
      return { outcome: 'error', place: undefined };
    }
  });
}

/** Rules see nothing but the question, so an answer holds for good. A tool's arguments are not kept. */
function remembering(evaluate: Evaluate): Evaluate {
  const answers = new Map<string, Evaluation>();
  return (agent, question) => {
    if (question.resource.type !== 'Model') return evaluate(agent, question);
    const key = JSON.stringify([agent, question]);
    const known = answers.get(key);
    if (known) return known;
    const answer = evaluate(agent, question);
    if (answers.size >= REMEMBERED) answers.clear();
    if (answer.outcome !== 'error') answers.set(key, answer);
    return answer;
  };
}

function withoutInput(context: JsonObject = {}): JsonObject {
  return 'input' in context ? { ...context, input: {} } : context;
}

function request({ id, tier, manifestVersion }: Agent, { action, resource, context }: Question) {
  const principal = { type: 'Agent', id: id ?? tier };
  const reached = TIERS.slice(0, TIERS.indexOf(tier) + 1);
  const parents = reached.map((name) => ({ type: 'Tier', id: name }));
  const facts = { ...context, tier, manifest_version: manifestVersion ?? '' };
  checkSize(facts);
  return {
    principal,
    action: { type: 'Action', id: action },
    resource: { type: resource.type, id: wellFormed(resource.id) },
    context: Object.fromEntries(Object.entries(facts).map(([name, v]) => [name, toCedar(v)])),
    entities: [{ uid: principal, attrs: {}, parents }],
  };
}
