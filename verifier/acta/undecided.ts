import { InputError } from '../../protocol/errors.js';

export interface Undecided {
  /** Gives the reason if `step` could not run, and keeps it. */
  attempt(step: () => unknown): Promise<InputError | undefined>;
  /** Throws the first reason, if there is one. */
  settle(): void;
}

/** Section 5.3: a check that cannot run leaves no verdict only if each other check passes. */
export function undecided(): Undecided {
  let first: InputError | undefined;
  return {
    async attempt(step) {
      try {
        await step();
        return undefined;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        first ??= error;
        return error;
      }
    },
    settle() {
      if (first) throw first;
    },
  };
}
