// The payloads of sections 2.2 and 3. A type that is not listed has the common fields only.
import * as v from 'valibot';
import { messageOf } from '../errors.js';
import type { JsonObject } from '../json.js';
import { conform, type Schema, uint } from '../schema.js';

export const DECISION = 'protectmcp:decision';
export const RESTRAINT = 'protectmcp:restraint';
export const LIFECYCLE = 'protectmcp:lifecycle';
export const ARENA_BATTLE = 'blindllm:arena-battle';
export const FORMAL_DEBATE = 'blindllm:formal-debate';
const SPENDING_AUTHORITY = 'scopeblind:spending_authority';

/** From the least trusted to the most. */
export const TIERS = ['unknown', 'signed-known', 'evidenced', 'privileged'] as const;
export type Tier = (typeof TIERS)[number];

/** The decisions that Airlock makes. It holds no call for approval, and older auditors refuse one. */
export const OUTCOMES = ['allow', 'deny', 'rate_limit'] as const;

const LIFECYCLE_EVENTS = [
  'subagent_start',
  'subagent_stop',
  'session_start',
  'session_end',
  'task_created',
  'task_completed',
  'teammate_idle',
  'config_change',
] as const;
export type LifecycleEvent = (typeof LIFECYCLE_EVENTS)[number];

type Fields = Record<string, Schema<unknown>>;

const text = v.string();
const name = v.pipe(v.string(), v.nonEmpty('is empty'));
const matching = (form: RegExp, expected: string): Schema<string> =>
  v.pipe(v.string(), v.regex(form, `expected ${expected}`));
const hash = matching(/^[0-9a-f]{64}$/, '64 lowercase hex digits');
const digest = matching(/^sha256:[0-9a-f]{64}$/, '"sha256:" and 64 lowercase hex digits');
const milliseconds = v.pipe(v.number(), v.minValue(0));
const allowOrDeny = v.picklist(['allow', 'deny']);
const participant = v.object({ id: name, manifest_version: name });
const side = v.picklist(['pro', 'con', 'tie']);

const COMMON: Fields = {
  type: matching(/^[^:]+:./, 'a namespace, such as "example:event"'),
  payload_digest: v.object({
    hash,
    size: uint,
    preview: v.optional(v.pipe(text, v.maxCodePoints(256))),
  }),
  hook_latency_ms: milliseconds,
  tool_duration_ms: milliseconds,
  sandbox_state: v.picklist(['enabled', 'disabled', 'unavailable']),
  action_ref: hash,
  iteration_id: text,
  committed_fields_root: hash,
};

const TYPES = new Map(
  Object.entries<{ required: Fields; optional: Fields }>({
    [DECISION]: {
      required: { tool_name: name, decision: v.picklist([...OUTCOMES, 'require_approval']) },
      optional: {
        reason: text,
        agent_tier: v.picklist(TIERS),
        required_tier: v.picklist(TIERS),
        policy_digest: digest,
        session_id: text,
      },
    },
    [RESTRAINT]: {
      required: {
        agent_id: name,
        agent_manifest_version: name,
        tool_name: name,
        decision: allowOrDeny,
      },
      optional: { denial_type: v.picklist(['policy-block', 'agent-refusal']) },
    },
    [ARENA_BATTLE]: {
      required: {
        battle_id: name,
        lane_id: name,
        agent_a: participant,
        agent_b: participant,
        winner: v.picklist(['A', 'B', 'tie']),
      },
      optional: {},
    },
    [LIFECYCLE]: {
      required: { lifecycle_event: v.picklist(LIFECYCLE_EVENTS) },
      optional: { agent_id: text, agent_type: text, parent_session_id: text, team_name: text },
    },
    [SPENDING_AUTHORITY]: {
      required: {
        amount: v.number(),
        currency: matching(/^[A-Z]{3}$/, 'an ISO 4217 code'),
        decision: allowOrDeny,
      },
      optional: {
        category: text,
        utilization_band: v.picklist(['low', 'medium', 'high', 'exceeded']),
        policy_digest: digest,
      },
    },
    // Section 3.6 has an example and no list of fields, so only what names the debate is required.
    [FORMAL_DEBATE]: {
      required: { debate_id: name, pro: participant, con: participant },
      optional: {
        spec_id: text,
        lane_id: text,
        artifact_hash: text,
        resolution_hash: text,
        audience_winner: side,
        judge_winner: side,
        restraint_result: text,
      },
    },
  }),
);

type Payload = JsonObject & { type: string };

const requiredOf = ({ type }: Payload): Fields => TYPES.get(type)?.required ?? {};

/** The names of the type's required fields that the payload does not state. */
export function unstatedFields(payload: Payload): string[] {
  return Object.keys(requiredOf(payload)).filter((field) => payload[field] === undefined);
}

export function wrongRequiredFields(payload: Payload): string[] {
  return faults(payload, requiredOf(payload));
}

/** What makes a payload not one of its type. A commitment may stand in place of any field. */
export function requiredFieldFaults(payload: Payload): string[] {
  const missing = v.is(hash, payload.committed_fields_root) ? [] : unstatedFields(payload);
  return [...missing.map((field) => `"${field}" is missing`), ...wrongRequiredFields(payload)];
}

/** The optional fields that are not in the draft's form. Other issuers' tools write such fields. */
export function optionalFieldFaults(payload: Payload): string[] {
  return [...faults(payload, COMMON), ...faults(payload, TYPES.get(payload.type)?.optional ?? {})];
}

function faults(payload: Payload, fields: Fields): string[] {
  const found: string[] = [];
  for (const field in fields) {
    try {
      if (payload[field] !== undefined) conform(fields[field] as Schema<unknown>, payload[field]);
    } catch (error) {
      found.push(`"${field}": ${messageOf(error)}`);
    }
  }
  return found;
}
