import type { Manager } from '../operator.js';
import type { Transport } from '../user/operations.js';
import { proveAudit } from './audit.js';
import type { Log } from './log.js';
import { proveMonitor } from './monitor.js';
import { proveSearch, proveUpdate } from './search.js';

/**
 * A log that its operator runs itself, as users reach it. Access control is the caller's job.
 * @example
 * ```js
 * import { logService } from 'airlock-tee/kt';
 * const connection = { config, transport: logService(log), clock: Date.now };
 * ```
 */
export function logService(log: Log): Transport {
  return {
    search: (request, atSize) => proveSearch(log, request, atSize),
    update: (request, asVersion) => proveUpdate(log, request, { asVersion }),
    monitor: (request) => proveMonitor(log, request),
  };
}

/**
 * A log that a Third-Party Manager runs, as the Service Operator reaches it.
 * @example
 * ```js
 * import { managerService } from 'airlock-tee/kt';
 * const manager = managerService(log); // For `serviceOperator`.
 * ```
 */
export function managerService(log: Log): Manager {
  return {
    ...logService(log),
    update: ({ request, signature }) => proveUpdate(log, request, { prefix: signature }),
    audit: (from) => proveAudit(log, from),
  };
}
