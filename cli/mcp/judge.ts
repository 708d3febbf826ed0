// One gateway session's decisions, each signed before it takes effect.

import type { Judge } from '../../client/mcp/gateway.js';
import type { ToolCall } from '../../client/mcp/messages.js';
import type { Recorder } from '../../client/mcp/recorder.js';
import { describeRefusal, openGate } from '../../host/policy/gate.js';
import { actionRef } from '../../protocol/acta/action-ref.js';
import type { Credentials } from '../../protocol/acta/credentials.js';
import { lifecycle } from '../../protocol/acta/lifecycle.js';
import { DECISION, type LifecycleEvent } from '../../protocol/acta/receipt-types.js';
import { toHex } from '../../protocol/bytes.js';
import type { Random } from '../../protocol/crypto/index.js';
import type { EventSink } from '../../protocol/events.js';
import { type Clock, formatTime } from '../../protocol/time.js';

/** The name that policies written for the draft's own gateway use. */
const ACTION = 'MCP::Tool::call';
/** Stdio has no request to sign, so the gateway proves possession to itself, by the relay's rules. */
const SELF = { method: 'POST', url: 'mcp://stdio/tools/call' };

export interface JudgeOptions {
  policy: string | undefined;
  /** Decide and sign, but refuse nothing. */
  shadow: boolean;
  credentials: Credentials | undefined;
  record: Recorder;
  clock: Clock;
  random: Random;
  events: EventSink;
}

export async function openJudge(options: JudgeOptions): Promise<Judge> {
  const { policy, shadow, credentials, record, clock, random, events } = options;
  const session = { session_id: `ses_${toHex(random(12))}`, mode: shadow ? 'shadow' : 'enforce' };
  const mark = async (event: LifecycleEvent, digest: string | undefined): Promise<void> => {
    await record(lifecycle(event, 'mcp-gateway', { ...session, policy_digest: digest }), []);
  };
  const announce = (digest: string): Promise<void> => mark('config_change', digest);
  const gate = await openGate({ policy, announce, clock, events });
  await mark('session_start', gate.current().digest);

  async function judge({ name, arguments: input }: ToolCall): ReturnType<Judge['judge']> {
    const headers = credentials?.(SELF) ?? {};
    const decision = await gate.decide(
      { method: SELF.method, urls: [SELF.url], header: (header) => headers[header] },
      { action: ACTION, resource: { type: 'Tool', id: name }, context: { input } },
      'stdio',
    );
    const { fields, settings } = decision;
    const timestamp = formatTime(clock());
    const agentId = String(fields.agent_id ?? 'unknown');
    const anchor = {
      action_ref: actionRef({ agentId, actionType: ACTION, scopeRequired: [name], timestamp }),
      action_timestamp: timestamp,
    };
    const statement = { ...fields, ...session, ...anchor, type: DECISION };
    const envelope = await record(statement, settings.commit);
    if (fields.decision === 'allow') return undefined;
    const message = describeRefusal(decision);
    events(shadow ? 'call_would_be_refused' : 'call_refused', { tool: name, message });
    return shadow ? undefined : { message, envelope };
  }

  return { judge, reload: gate.reload, end: () => mark('session_end', gate.current().digest) };
}
