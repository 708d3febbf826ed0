// What an MCP gateway may ask a relay to sign. It has no payload_digest, so it can never pass for
// the decision of an inference, and no free field, so it cannot carry an argument.
import * as v from 'valibot';
import { DECISION, LIFECYCLE, OUTCOMES, TIERS } from './receipt-types.js';

export const REPORT_PATH = '/acta/decisions';
export const MAX_TOOL_NAME = 128;

/** The fields of a decision that can be kept out of the log. */
export const COMMITTABLE = [
  'agent_id',
  'agent_manifest_version',
  'agent_tier',
  'required_tier',
  'reason',
  'session_id',
] as const;
export const commitSchema = v.array(v.picklist(COMMITTABLE));

const word = v.optional(v.pipe(v.string(), v.regex(/^[\w.:@-]{1,80}$/, 'expected a short name')));
const tier = v.optional(v.picklist(TIERS));
const common = {
  nonce: word,
  session_id: word,
  policy_digest: word,
  mode: v.picklist(['enforce', 'shadow']),
};

export const reportSchema = v.strictObject({
  statement: v.variant('type', [
    v.strictObject({
      type: v.literal(DECISION),
      tool_name: v.pipe(v.string(), v.maxLength(MAX_TOOL_NAME)),
      decision: v.picklist(OUTCOMES),
      reason: word,
      agent_id: word,
      agent_manifest_version: word,
      agent_tier: tier,
      required_tier: tier,
      action_ref: word,
      action_timestamp: word,
      ...common,
    }),
    v.strictObject({
      type: v.literal(LIFECYCLE),
      lifecycle_event: v.string(),
      agent_type: v.literal('mcp-gateway'),
      ...common,
    }),
  ]),
  /** Fields to commit, beyond those that the relay's own policy names. */
  commit: commitSchema,
});
