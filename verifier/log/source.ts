import { relayApi } from '../client/relay-api.js';

/** Where a log is read from: a relay, or an archive with the same paths. Nothing from it is trusted. */
export interface LogSource {
  /** Throws if there is nothing at `path`. */
  get(path: string): Promise<Uint8Array>;
}

/** A URL stands for the relay, or the static copy of a log, that is there. */
export function logSource(place: string | URL | LogSource): LogSource {
  return typeof place === 'string' || place instanceof URL ? relayApi(place, fetch) : place;
}
