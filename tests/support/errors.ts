import { AirlockError } from '../../protocol/errors.js';

function coded(error) {
  if (error instanceof AirlockError) return error.code;
  throw error;
}

/** The code that `action` throws, or null. An error with no code fails the test. */
export function codeOf(action) {
  try {
    action();
    return null;
  } catch (error) {
    return coded(error);
  }
}

/** The same for a promise. */
export const rejectionOf = (promise) => promise.then(() => null, coded);
