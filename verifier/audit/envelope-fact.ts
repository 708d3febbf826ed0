// What an envelope says of who asked for what. Its signature is the caller's to check.

import { readLink } from '../../protocol/acta/chain.js';
import { type ActaEnvelope, issuedAt } from '../../protocol/acta/envelope.js';
import { DECISION, LIFECYCLE } from '../../protocol/acta/receipt-types.js';
import { toHex } from '../../protocol/bytes.js';
import { isJsonObject, type JsonObject } from '../../protocol/json.js';
import { readDirectoryHead } from '../../protocol/tlog/directory-head.js';
import { deciderOf } from '../acta/decider.js';
import type { EnvelopeFact, Outcome, Request, SessionEvent } from './facts.js';
import { ANONYMOUS, HIDDEN, label, UNKNOWN } from './labels.js';

const UNLOGGED = 'airlock:unlogged_decisions';

export function envelopeFact(envelope: ActaEnvelope): EnvelopeFact {
  const { payload } = envelope;
  const { type, lifecycle_event, reason, counts } = payload;
  const decision = text(payload.decision);
  const head = readDirectoryHead(payload);
  return {
    kind: 'envelope',
    link: readLink(envelope),
    type,
    decision,
    time: issuedAt(envelope),
    reason: [lifecycle_event, reason].filter(text).join(': ') || undefined,
    request: type === DECISION && decision !== undefined ? requestOf(payload) : undefined,
    unlogged: type === UNLOGGED && isJsonObject(counts) ? sum(counts) : undefined,
    session: type === LIFECYCLE ? sessionOf(payload) : undefined,
    directoryHead: head && { size: head.size, root: toHex(head.root) },
  };
}

function sessionOf(payload: JsonObject): SessionEvent | undefined {
  const enclave = /^enclave:(.*)$/.exec(text(payload.agent_id) ?? '')?.[1];
  if (enclave === undefined) return undefined;
  const open = payload.lifecycle_event === 'session_start';
  return { enclave, open, signsChallenges: payload.signs_challenges !== undefined };
}

function requestOf(payload: JsonObject): Request {
  const { decision, mode, payload_digest } = payload;
  const [name, caller] = [text(payload.tool_name), callerOf(payload)];
  const allowed = decision === 'allow';
  const decidedBy = allowed ? deciderOf(payload) : undefined;
  // Only an MCP gateway states a mode. In shadow mode it passes on the calls that it denies.
  if (mode !== undefined && payload_digest === undefined)
    return {
      outcome: allowed || mode === 'shadow' ? 'toolCall' : 'toolRefusal',
      tool: name,
      caller,
      decidedBy,
    };
  const served: Outcome = payload_digest === undefined ? 'unserved' : 'inference';
  return { outcome: allowed ? served : 'refusal', model: name, caller, decidedBy };
}

/** A commitment does not say which fields it holds, so any commitment may hold the caller. */
function callerOf({ agent_id, committed_fields_root, reason }: JsonObject): string {
  if (typeof agent_id === 'string') return label(agent_id);
  if (committed_fields_root !== undefined) return HIDDEN;
  return agent_id !== undefined || reason === 'receipt_recovered' ? UNKNOWN : ANONYMOUS;
}

function sum(counts: JsonObject): number {
  return Object.values(counts).reduce<number>(
    (total, count) => total + (Number.isSafeInteger(count) ? Math.max(0, Number(count)) : 0),
    0,
  );
}

function text(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}
