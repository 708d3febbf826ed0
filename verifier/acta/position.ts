import { InputError, PolicyError, VerificationError } from '../../protocol/errors.js';

/** Runs a step, and says in any error of it which envelope is meant. */
export function at<T>(place: string, step: () => T): T {
  try {
    return step();
  } catch (cause) {
    const message = (error: Error): string => `${place}: ${error.message}`;
    if (cause instanceof VerificationError)
      throw new VerificationError(cause.code, message(cause), { cause });
    if (cause instanceof PolicyError) throw new PolicyError(cause.code, message(cause), { cause });
    if (cause instanceof InputError) throw new InputError(cause.code, message(cause), { cause });
    throw cause;
  }
}
