import { toHex } from '../bytes.js';
import { sha256 } from '../crypto/index.js';
import { canonicalJson } from '../json.js';

export interface Action {
  agentId: string;
  actionType: string;
  scopeRequired: readonly string[];
  timestamp: string;
}

/**
 * The anchor by which two engines' receipts for one action find each other (section 2.2).
 * @example
 * ```js
 * import { actionRef, agentId } from 'airlock-tee/acta';
 * const anchor = actionRef({
 *   agentId: 'sb:agent:5M787BMjYh8A',
 *   actionType: 'infer',
 *   scopeRequired: ['spam-classifier'],
 *   timestamp: '2026-01-01T00:00:00.000Z',
 * });
 * ```
 */
export function actionRef({ agentId, actionType, scopeRequired, timestamp }: Action): string {
  const action = { agentId, actionType, scopeRequired: scopeRequired.toSorted(), timestamp };
  return toHex(sha256(canonicalJson(action)));
}
