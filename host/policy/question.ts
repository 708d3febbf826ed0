import type { Tier } from '../../protocol/acta/receipt-types.js';
import type { JsonObject } from '../../protocol/json.js';

/** Who a caller has proved to be. */
export interface Agent {
  /** An anonymous caller has none. */
  id?: string | undefined;
  tier: Tier;
  manifestVersion?: string | undefined;
}

export const ANONYMOUS: Agent = { tier: 'unknown' };

/** What a caller wants to do, in the policy's terms. */
export interface Question {
  action: string;
  resource: { type: 'Model' | 'Tool'; id: string };
  context?: JsonObject;
}
