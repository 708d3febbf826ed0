import { AirlockError, messageOf, ServiceError } from '../../protocol/errors.js';

/** Gives a back end's own error a code. `action` completes "cannot …". */
export function storeFailure(action: string, cause: unknown): AirlockError {
  if (cause instanceof AirlockError) return cause;
  // A refused connection to a name with several addresses has no message of its own.
  const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
  return new ServiceError('STORE_FAILED', `cannot ${action}: ${reason}`, { cause });
}

export function missing(what: string): ServiceError {
  return new ServiceError('STORE_FAILED', `${what} is missing from the log`);
}
