import { toAirlockError } from './errors.js';

export type EventFields = Record<string, string | number | boolean>;

/** Where a daemon reports what happens to it. No event may hold a request or a response. */
export type EventSink = (event: string, fields?: EventFields) => void;

export function errorFields(error: unknown): EventFields {
  const { code, message } = toAirlockError(error);
  return { code, message };
}
