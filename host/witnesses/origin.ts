// The name under which the log signs checkpoints. To a witness, another name is another log.
import { equal, fromUtf8, utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { defaultOrigin, formatVkey, type NoteKey, noteKey } from '../../protocol/tlog/keys.js';
import type { WitnessPolicy } from '../../protocol/tlog/policy.js';
import type { Store } from '../store/store.js';
import { COSIGNED, ORIGIN } from './cosigned.js';

export interface OriginOptions {
  /** By default that of the policy's `log` line, or else the last one, or else the key's own. */
  logOrigin?: string | undefined;
  /** Confirms that an origin which witnesses know is given up. */
  formerLogOrigin?: string | undefined;
  /** The witnesses to ask. */
  witnesses?: WitnessPolicy | undefined;
}

/** Gives the key under its origin, which it stores. */
export async function settleOrigin(
  store: Store,
  publicKey: Uint8Array,
  { logOrigin, formerLogOrigin, witnesses }: OriginOptions,
): Promise<NoteKey> {
  const logs = witnesses?.logs ?? [];
  const listed = logs.find((key) => equal(key.publicKey, publicKey))?.name;
  let origin = '';
  await store.update(async (log) => {
    const stored = await log.record(ORIGIN);
    const last = stored && fromUtf8(stored);
    origin = logOrigin ?? listed ?? last ?? defaultOrigin(publicKey);
    if (logs.length > 0 && listed !== origin) {
      const vkey = formatVkey(noteKey(origin, 'log', publicKey));
      const message = `no "log" line of the witness policy names this log, which is ${vkey}`;
      throw new InputError('CONFIG_INVALID', message);
    }
    if (origin === last) return {};
    if ((await log.record(COSIGNED)) && formerLogOrigin !== last) {
      const message = `witnesses know this log as ${last}, and would take ${origin} for another log. To change its origin all the same, add --former-log-origin ${last}`;
      throw new InputError('CONFIG_INVALID', message);
    }
    return {
      records: [
        [ORIGIN, utf8(origin)],
        [COSIGNED, undefined],
      ],
    };
  });
  return noteKey(origin, 'log', publicKey);
}
