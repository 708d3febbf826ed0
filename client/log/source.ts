import type { LogSource } from '../../protocol/chunks.js';
import { relayApi } from '../../protocol/remote/relay-api.js';

/** A URL stands for the relay, or the static copy of a log, that is there. */
export function logSource(place: string | URL | LogSource): LogSource {
  return typeof place === 'string' || place instanceof URL ? relayApi(place, fetch) : place;
}
