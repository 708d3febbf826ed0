// Cedar files as a list of rules, each with the limits that its annotations set.
import {
  type DetailedError,
  policySetTextToParts,
  policyToJson,
} from '@cedar-policy/cedar-wasm/nodejs';
import { Buckets, parseRate, RATE_FORM } from './rate.js';
import { faultAt, type PolicyFile } from './source.js';

export interface Rule {
  /** The file and the line, as in "main.cedar:12". */
  place: string;
  text: string;
  /** From `@rate_limit`: for each agent. */
  perAgent: Buckets | undefined;
  /** From `@shared_limit`: for all agents together. */
  shared: Buckets | undefined;
}

const LIMITS = ['rate_limit', 'shared_limit'];

export function parseRules(file: PolicyFile): Rule[] {
  const parts = policySetTextToParts(file.text);
  if (parts.type === 'failure') throw syntaxFault(file, parts.errors);
  const [template] = parts.policy_templates;
  if (template !== undefined) {
    throw faultAt(file, textBefore(file, template), 'templates are not supported');
  }
  return parts.policies.map((text) => parseRule(file, text));
}

function parseRule(file: PolicyFile, text: string): Rule {
  const before = textBefore(file, text);
  const parsed = policyToJson(text);
  if (parsed.type === 'failure') throw faultAt(file, before, parsed.errors[0]?.message ?? '');
  const { effect, annotations = {} } = parsed.json;
  const limits = new Map<string, Buckets>();
  // Cedar ignores an annotation that it does not know, so a misspelt limit would be no limit.
  for (const name of Object.keys(annotations).filter((key) => /^rate|limit/i.test(key))) {
    const rate = parseRate(annotations[name] ?? '');
    const fault = (message: string): Error => faultAt(file, before, `@${name} ${message}`);
    if (!LIMITS.includes(name)) throw fault('is neither @rate_limit nor @shared_limit');
    if (effect !== 'permit') throw fault('belongs on a permit');
    if (rate === undefined) throw fault(`needs ${RATE_FORM}`);
    limits.set(name, new Buckets(rate));
  }
  return {
    place: `${file.name}:${before.split('\n').length}`,
    text,
    perAgent: limits.get('rate_limit'),
    shared: limits.get('shared_limit'),
  };
}

function textBefore({ text }: PolicyFile, rule: string): string {
  return text.slice(0, Math.max(0, text.indexOf(rule)));
}

function syntaxFault(file: PolicyFile, [first]: DetailedError[]): Error {
  const error = first?.sourceLocations?.length ? first : (first?.related?.[0] ?? first);
  const [location] = error?.sourceLocations ?? [];
  // Cedar counts bytes.
  const before = Buffer.from(file.text).subarray(0, location?.start ?? 0);
  const parts = [error?.message, location?.label, error?.help];
  return faultAt(file, before.toString(), parts.filter(Boolean).join('; '));
}
