import * as v from 'valibot';
import { PolicyError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Schema } from '../../protocol/schema.js';
import { deciderOf } from './decider.js';

/** Gives it as an envelope has it. */
export const policyDigestSchema: Schema<string> = v.pipe(
  v.string(),
  v.trim(),
  v.regex(/^(?:sha256:)?[\da-f]{64}$/i, 'expected sha256: and 64 hex digits'),
  v.transform((text) => `sha256:${text.slice(-64).toLowerCase()}`),
);

const UNDECIDED = {
  'open-access': 'none was in force',
  recovery: 'its receipt reached the relay without its request',
  unnamed: 'it names none',
} as const;

/** For a decision to allow, whose signature is verified. With no `pins`, any will do. */
export function checkPolicyPin(payload: JsonObject, pins: readonly string[] | undefined): void {
  if (pins === undefined) return;
  const decider = deciderOf(payload);
  if (decider === 'policy' && pins.some((pin) => pin === payload.policy_digest)) return;
  throw new PolicyError(
    'POLICY_NOT_PINNED',
    decider === 'policy'
      ? `the decision is by the policy ${payload.policy_digest}, which the trust file does not pin`
      : `the trust file pins a policy, and no policy made this decision: ${UNDECIDED[decider]}`,
  );
}
