import type { Verdict } from '../../protocol/acta/decision.js';
import { TIERS } from '../../protocol/acta/receipt-types.js';
import { compile, type Evaluate } from './cedar.js';
import type { Agent, Question } from './question.js';
import { type Charge, takeAll } from './rate.js';
import { parseRules, type Rule } from './rules.js';
import { DEFAULT_SETTINGS, parseSettings, type Settings } from './settings.js';
import { type PolicyFile, policyDigest, readPolicyFiles, SETTINGS_FILE } from './source.js';
import { ruleFaults } from './validate.js';

export interface Ruling extends Verdict {
  retryAfterMs?: number;
  /** The file and line of a rule that could not be evaluated. */
  failedRule?: string | undefined;
  /** The file and line of a `forbid` that matched. */
  forbiddenBy?: string | undefined;
}

/** One version of the policy. It never changes, except for the tokens in its buckets. */
export interface Policy {
  readonly digest: string;
  readonly settings: Settings;
  readonly rules: readonly Rule[];
  /** Mistakes that do not stop the engine, such as a misspelt name. */
  readonly faults: readonly string[];
  /** `caller` names the bucket that pays for an allowed request. */
  decide(agent: Agent, question: Question, caller: string, now: number): Ruling;
}

/** A rule that `previous` has too, letter for letter, keeps its buckets. */
export async function loadPolicy(path: string, previous?: Policy): Promise<Policy> {
  const files = await readPolicyFiles(path);
  const digest = policyDigest(files);
  const settingsFile = files.find(({ name }) => name === SETTINGS_FILE && files.length > 1);
  const cedarFiles = files.filter((file) => file !== settingsFile);
  const rules = cedarFiles.flatMap(parseRules).map((rule) => ({
    ...(previous?.rules.find(({ text }) => text === rule.text) ?? rule),
    place: rule.place,
  }));
  const settings = settingsFile ? parseSettings(settingsFile) : DEFAULT_SETTINGS;
  const evaluate = compile(digest, rules);
  return {
    digest,
    settings,
    rules,
    faults: [...emptyFiles(cedarFiles, rules), ...rules.flatMap(ruleFaults)],
    decide(agent, question, caller, now) {
      const evaluation = evaluate(agent, question);
      if (evaluation.outcome === 'permit') return charge(evaluation.rules, caller, now);
      if (evaluation.outcome === 'forbid')
        return explainDenial(evaluate, agent, question, evaluation.place);
      return { decision: 'deny', reason: 'policy_error', failedRule: evaluation.place };
    },
  };
}

/** Beside files with rules, one with only comments is no mistake. */
function emptyFiles(files: readonly PolicyFile[], rules: readonly Rule[]): string[] {
  const effect = rules.length === 0 ? ', so every request is denied' : '';
  return files
    .filter(({ text }) => rules.length === 0 || text.trim() === '')
    .map(({ name }) => `${name}: it has no rule${effect}`);
}

const PERMITTED: Readonly<Ruling> = { decision: 'allow', reason: 'policy_permit' };

/** Permits add up in Cedar, so one that has a token left is enough. */
function charge(permits: readonly Rule[], caller: string, now: number): Ruling {
  // A caller with an unlimited permit should not spend the tokens that others share.
  if (permits.some(({ perAgent, shared }) => !perAgent && !shared)) return PERMITTED;
  const options = permits.map(({ perAgent, shared }): Charge[] => [
    ...(perAgent ? [[perAgent, caller] as const] : []),
    ...(shared ? [[shared, ''] as const] : []),
  ]);
  let retryAfterMs = Infinity;
  for (const charges of options.sort((a, b) => a.length - b.length)) {
    const wait = takeAll(charges, now);
    if (wait === 0) return PERMITTED;
    retryAfterMs = Math.min(retryAfterMs, wait);
  }
  return { decision: 'rate_limit', reason: 'rate_exceeded', retryAfterMs };
}

function explainDenial(
  evaluate: Evaluate,
  agent: Agent,
  question: Question,
  forbiddenBy: string | undefined,
): Ruling {
  const required = TIERS.slice(TIERS.indexOf(agent.tier) + 1).find(
    (tier) => evaluate({ ...agent, tier }, question).outcome === 'permit',
  );
  return required === undefined
    ? { decision: 'deny', reason: 'policy_block', forbiddenBy }
    : { decision: 'deny', reason: 'tier_insufficient', required_tier: required };
}
