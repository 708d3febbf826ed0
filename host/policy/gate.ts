// The one way in to the policy, for the relay and for the MCP gateway.

import type { DecisionFields } from '../../protocol/acta/decision.js';
import { isRejection, toAirlockError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import type { Clock } from '../../protocol/time.js';
import { identifier, type Presentation } from './identity.js';
import type { Policy, Ruling } from './policy.js';
import { type Agent, ANONYMOUS, type Question } from './question.js';
import { refuseReplay } from './replay.js';
import { DEFAULT_SETTINGS, type Settings } from './settings.js';

export interface GateOptions {
  /** Without a policy, everyone is allowed and nobody is identified. */
  policy: string | undefined;
  /** Records a new policy. It comes into force only once this has succeeded. */
  announce(digest: string): Promise<void>;
  /**
   * True the first time that any process claims a proof. It is asked only for a request that is
   * about to be allowed, so that refusals cost no write.
   */
  claimOnce?(id: string, expiresAt: number): Promise<boolean>;
  clock: Clock;
  events: EventSink;
}

export interface Decision {
  /** What the envelope says. */
  fields: DecisionFields;
  /** The agent, or the source of an anonymous request: whose limits apply. */
  caller: string;
  settings: Settings;
  retryAfterMs: number | undefined;
  /** For the caller or the operator, never for the envelope. */
  detail: string | undefined;
}

export interface Gate {
  /** The digest and settings now in force. */
  current(): { digest: string | undefined; settings: Settings };
  /** Never throws: whatever goes wrong is a denial. `source` tells anonymous callers apart. */
  decide(request: Presentation, question: Question, source: string): Promise<Decision>;
  /** Reads the files again. If it throws, the old policy is still in force. */
  reload(): Promise<void>;
}

export async function openGate(options: GateOptions): Promise<Gate> {
  const { policy: path, announce, claimOnce, clock, events } = options;
  const identify = identifier();
  // The engine is some megabytes of WebAssembly, which an open relay has no use for.
  async function load(previous?: Policy): Promise<Policy | undefined> {
    if (path === undefined) return undefined;
    const loaded = await (await import('./policy.js')).loadPolicy(path, previous);
    for (const fault of loaded.faults)
      events('policy_warning', {
        message: `WARNING: the policy may not do what it says. ${fault}`,
      });
    return loaded;
  }
  let policy = await load();
  let reloading: Promise<unknown> = Promise.resolve();

  async function swap(): Promise<void> {
    try {
      const next = await load(policy);
      if (next === undefined || next.digest === policy?.digest) return;
      await announce(next.digest);
      policy = next;
      events('policy_changed', { digest: next.digest });
    } catch (error) {
      const { code, message } = toAirlockError(error);
      events('policy_kept', { code, message });
      throw error;
    }
  }

  async function decide(request: Presentation, question: Question, source: string) {
    // One version decides the whole request, even if a reload comes in between.
    const inForce = policy;
    let agent: Agent = ANONYMOUS;
    let ruling: Ruling = { decision: 'allow', reason: 'open_access' };
    let detail: string | undefined;
    try {
      if (inForce !== undefined) {
        const found = identify(request, inForce.settings, clock());
        const { proof } = found;
        ruling = inForce.decide(found.agent, question, found.agent.id ?? source, clock());
        const spends = proof && claimOnce && ruling.decision === 'allow';
        if (spends && !(await claimOnce(proof.id, proof.expiresAt))) refuseReplay();
        agent = found.agent;
        if (ruling.failedRule) detail = `the rule at ${ruling.failedRule} could not be evaluated`;
        if (ruling.forbiddenBy) detail = `the rule at ${ruling.forbiddenBy} forbids it`;
      }
    } catch (cause) {
      const error = toAirlockError(cause);
      const theirs = isRejection(error) || error.code === 'UNAUTHORIZED';
      ruling = { decision: 'deny', reason: theirs ? 'credentials_invalid' : 'policy_error' };
      if (theirs) detail = error.message;
      else events('decision_failed', { code: error.code, message: error.message });
    }
    const { decision, reason, required_tier, retryAfterMs } = ruling;
    const fields: DecisionFields = { tool_name: question.resource.id, decision, reason };
    if (required_tier) fields.required_tier = required_tier;
    if (inForce) {
      fields.agent_id = agent.id;
      fields.agent_manifest_version = agent.manifestVersion;
      fields.agent_tier = agent.tier;
      fields.policy_digest = inForce.digest;
    }
    const settings = inForce?.settings ?? DEFAULT_SETTINGS;
    return { fields, caller: agent.id ?? source, settings, retryAfterMs, detail };
  }

  return {
    current: () => ({ digest: policy?.digest, settings: policy?.settings ?? DEFAULT_SETTINGS }),
    decide,
    reload() {
      const done = reloading.then(swap);
      reloading = done.catch(() => {});
      return done;
    },
  };
}

/** One sentence for a caller who was refused. */
export function describeRefusal({ fields, detail, retryAfterMs = 0 }: Decision): string {
  if (fields.decision === 'rate_limit') {
    return `the policy's rate limit is reached; try again in ${Math.ceil(retryAfterMs / 1000)} s`;
  }
  const needs = fields.required_tier && `it needs the tier "${fields.required_tier}"`;
  const otherwise =
    fields.reason === 'policy_error' ? 'it could not be evaluated' : 'no rule permits it';
  return `the policy denies this request: ${detail ?? needs ?? otherwise}`;
}
