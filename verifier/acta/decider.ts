// What stands behind an `allow`. A relay signs one for every receipt, whether or not it asked a policy.
import type { JsonObject } from '../../protocol/json.js';

/**
 * `policy`: the one that the decision names by its digest. `open-access`: none was in force.
 * `recovery`: the receipt came without its request. `unnamed`: the decision does not say.
 */
export type Decider = 'policy' | 'open-access' | 'recovery' | 'unnamed';

export const WITHOUT_POLICY: Readonly<Record<Exclude<Decider, 'policy'>, string>> = {
  'open-access': 'No policy made this decision: none was in force, so everyone was allowed.',
  recovery:
    'No policy made this decision: the receipt reached the relay without its request (receipt_recovered), and a relay allows every such receipt in order to log it.',
  unnamed: 'This decision names no policy, so no policy is known to have made it.',
};

/** The reason can be hidden in a commitment, and the digest cannot. */
export function deciderOf({ reason, policy_digest }: JsonObject): Decider {
  if (reason === 'receipt_recovered') return 'recovery';
  if (reason === 'open_access') return 'open-access';
  const named = typeof policy_digest === 'string' && /^sha256:[0-9a-f]{64}$/.test(policy_digest);
  return named ? 'policy' : 'unnamed';
}

export function describeAllowance(payload: JsonObject): string {
  const decider = deciderOf(payload);
  const more = decider === 'policy' ? 'It names the policy that made it.' : WITHOUT_POLICY[decider];
  return `The operator's key signed a decision to allow this inference. ${more}`;
}

/** Open access is an operator's standing choice. The other two can stand beside any policy. */
export function allowanceWarnings(payload: JsonObject): string[] {
  const decider = deciderOf(payload);
  return decider === 'recovery' || decider === 'unnamed' ? [WITHOUT_POLICY[decider]] : [];
}
