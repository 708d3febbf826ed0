import type { IncomingMessage } from 'node:http';
import type { ReplyHeaders } from '../../protocol/remote/carrier.js';

/** Reads Node's headers as a `Headers` is read, without the cost of making one. */
export function headersOf({ headers }: IncomingMessage): ReplyHeaders {
  const has = (name: string): boolean => Object.hasOwn(headers, name.toLowerCase());
  return { has, get: (name) => (has(name) ? String(headers[name.toLowerCase()]) : null) };
}
