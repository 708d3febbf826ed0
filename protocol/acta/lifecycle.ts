import type { JsonObject } from '../json.js';
import type { Statement } from './envelope.js';
import { LIFECYCLE, type LifecycleEvent } from './receipt-types.js';

/** A lifecycle receipt (section 3.4). */
export function lifecycle(event: LifecycleEvent, agentType: string, fields: JsonObject): Statement {
  return { ...fields, type: LIFECYCLE, lifecycle_event: event, agent_type: agentType };
}
