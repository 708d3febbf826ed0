// One thread's runs of a session.
import { AirlockError, InputError, messageOf, ServiceError } from '../../../protocol/errors.js';
import type { Tensor } from '../../../protocol/oip/tensor.js';
import { get, ort, type Pointer } from './api.js';
import { FATAL_ONLY, type Session } from './session.js';
import { fromValue, toValue } from './values.js';

const OUT_OF_MEMORY =
  /is smaller than requested bytes of (\d+)|Failed to allocate memory|bad_alloc/;

/**
 * Gives the outputs called `names`, in that order. `check` is told their size so far before each is
 * copied. It blocks the thread that it runs on.
 */
export type Run = (
  inputs: readonly Tensor[],
  names: readonly string[],
  check?: (bytes: number) => void,
) => Tensor[];

/** Lets one thread stop the runs of another, between two operators of the graph. */
export interface Brake {
  /** An OrtRunOptions, for `runner`. */
  readonly options: Pointer;
  /** Every run fails from now until `lift`. */
  apply(): void;
  lift(): void;
  /** No run may be under way. */
  close(): void;
}

export function createBrake(): Brake {
  const api = ort();
  const options = get(api.CreateRunOptions);
  api.RunOptionsSetRunLogSeverityLevel(options, FATAL_ONLY);
  return {
    options,
    apply: () => api.RunOptionsSetTerminate(options),
    lift: () => api.RunOptionsUnsetTerminate(options),
    close: () => void api.ReleaseRunOptions(options),
  };
}

export function runner(session: Session, options: Pointer): Run {
  const api = ort();
  return (inputs, names, check) => {
    const values: Pointer[] = [];
    const results = names.map((): Pointer | null => null);
    try {
      for (const input of inputs) values.push(toValue(input));
      const given = inputs.map(({ name }) => name);
      api.Run(session.pointer, options, given, values, given.length, names, names.length, results);
      let total = 0;
      const spend = (bytes: number): void => {
        total += bytes;
        check?.(total);
      };
      return names.map((name, at) => fromValue(name, results[at] as Pointer, spend));
    } catch (cause) {
      throw cause instanceof AirlockError ? cause : explain(cause, session);
    } finally {
      // Naming `inputs` here keeps their memory alive until the runtime has done with it.
      for (const value of values.slice(0, inputs.length)) api.ReleaseValue(value);
      for (const result of results) if (result) api.ReleaseValue(result);
    }
  };
}

export function tooMuchMemory(runBytes: number): InputError {
  return new InputError(
    'TOO_LARGE',
    `the request needs more than the ${runBytes / 2 ** 20} MiB of memory that a run may use; send less at a time, or ask the operator to raise --run-memory-mib`,
  );
}

/** OVERLOADED means that the memory ran out, which other callers' runs may have caused. */
export function explain(cause: unknown, { runBytes, sealed }: Session): AirlockError {
  const message = messageOf(cause);
  const shortage = OUT_OF_MEMORY.exec(message);
  // The runtime's reasons name the graph's nodes, and can quote its shapes and values.
  if (shortage === null && sealed)
    return new InputError('BAD_REQUEST', 'the model rejected the input');
  if (shortage === null)
    return new InputError('BAD_REQUEST', `the model rejected the input: ${message}`, { cause });
  if (Number(shortage[1]) > runBytes) return tooMuchMemory(runBytes);
  return new ServiceError(
    'OVERLOADED',
    `the request did not fit in the ${runBytes / 2 ** 20} MiB of memory that it shares with other runs; try again, or send less at a time`,
  );
}
