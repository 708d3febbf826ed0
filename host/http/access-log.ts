// One JSON line for each request. No text of the caller's is in it: the route is named by the
// relay's own pattern, the method is one that Node's parser knows, and an address has been parsed.
import { createWriteStream, openSync, type WriteStream } from 'node:fs';
import { isIPv4 } from 'node:net';
import { InputError, messageOf } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import type { Clock } from '../../protocol/time.js';

export const ADDRESS_DETAILS = ['none', 'network', 'full'] as const;

/** A slow disk loses lines, and holds up no request. */
const MAX_BACKLOG_BYTES = 1 << 20;

export interface AccessLogOptions {
  path: string;
  addresses: (typeof ADDRESS_DETAILS)[number];
}

export interface Served {
  method: string | undefined;
  route: RegExp | undefined;
  status: number;
  seconds: number;
  /** Whether the caller went before the whole reply was handed over. */
  aborted: boolean;
  /** As `sourceOf` gives it. */
  source: string;
}

export interface AccessLog {
  write(served: Served): void;
  /** After the file has been moved away. If the path cannot be opened, the old file goes on. */
  reopen(): void;
  close(): Promise<void>;
}

export function openAccessLog(
  { path, addresses }: AccessLogOptions,
  { clock, events }: { clock: Clock; events: EventSink },
): AccessLog {
  const report = (error: unknown): void => events('access_log_failed', errorFields(error));
  const names = new Map<RegExp, string>();
  let file = open();
  let dropped = 0;

  function open(): WriteStream {
    try {
      return createWriteStream(path, { fd: openSync(path, 'a', 0o640) }).on('error', report);
    } catch (cause) {
      throw new InputError('FILE_UNWRITABLE', `cannot write ${path}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }

  return {
    write({ method, route, status, seconds, aborted, source }) {
      if (!file.writable || file.writableLength > MAX_BACKLOG_BYTES) {
        dropped += 1;
        return;
      }
      if (route && !names.has(route)) names.set(route, routeName(route));
      const line = {
        time: new Date(clock()).toISOString(),
        method,
        route: route ? names.get(route) : null,
        status,
        ms: Math.round(seconds * 1000),
        aborted: aborted || undefined,
        address: addresses === 'none' ? undefined : addressOf(source, addresses),
        dropped: dropped || undefined,
      };
      dropped = 0;
      file.write(`${JSON.stringify(line)}\n`);
    },
    reopen() {
      try {
        const old = file;
        file = open();
        old.end();
      } catch (error) {
        report(error);
      }
    },
    close: () => new Promise((resolve) => file.end(() => resolve())),
  };
}

/** The pattern as a path, with `*` for whatever a caller fills in, and without what is optional. */
export function routeName({ source }: RegExp): string {
  return source
    .replace(/^\^\((.*)\.\+\)\$$/, '$1*')
    .replace(/\(\?:[^()]*\([^()]*\)\)\?|\\\/\?/g, '')
    .replace(/\([^()]*\)/g, '*')
    .replace(/[\\^$]/g, '');
}

/** A source in IPv6 is four groups, a /64. */
function addressOf(source: string, detail: 'network' | 'full'): string | null {
  if (source === '') return null;
  if (isIPv4(source)) return detail === 'full' ? source : source.replace(/\d+$/, '0/24');
  return detail === 'full' ? `${source}::/64` : `${source.split(':').slice(0, 3).join(':')}::/48`;
}
