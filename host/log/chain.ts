// The one Acta chain that runs through a relay's log.
import { linkTo } from '../../protocol/acta/chain.js';
import { type Statement, signEnvelopeJson } from '../../protocol/acta/envelope.js';
import { concat, uint64be, view } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';
import { formatTime } from '../../protocol/time.js';
import type { Keyring } from '../keyring.js';
import type { LogView } from './draft.js';

const HEAD = 'acta-head';
/** How many keys there are, and when the last takes over, as the best-informed relay knows it. */
const ROTATION = 'acta-rotation';

type State = Record<string, Uint8Array>;

/** Gives the next envelope as a log entry, with the state that must be committed together with it. */
export async function nextEnvelope(
  log: LogView,
  statement: Statement,
  keyring: Keyring,
  now: number,
): Promise<{ entry: Uint8Array; state: State }> {
  const rotation = await checkRotation(log, keyring, now);
  const fields = Object.assign(
    {},
    statement,
    { issued_at: formatTime(now) },
    linkTo(await log.state(HEAD)),
  );
  const entry = signEnvelopeJson(fields, keyring.signer(now));
  return { entry, state: Object.assign(rotation, { [HEAD]: sha256(entry) }) };
}

/** A relay that missed a rotation would put envelopes in the log that can never verify. */
async function checkRotation(log: LogView, keyring: Keyring, now: number): Promise<State> {
  const keys = keyring.keys(now);
  const [count, from] = [BigInt(keys.length), BigInt(Math.floor(keys.at(-1)?.validFrom ?? 0))];
  const stored = await log.state(ROTATION);
  const knownCount = stored ? view(stored).getBigUint64(0) : 1n;
  const knownFrom = stored ? view(stored).getBigUint64(8) : 0n;
  if (count < knownCount && now >= knownFrom) {
    const message = "this log's Acta key has been rotated; copy acta-keys.json to this data folder";
    throw new InputError('KEY_INVALID', message);
  }
  const news = count > knownCount || (count === knownCount && from !== knownFrom);
  return news ? { [ROTATION]: concat(uint64be(count), uint64be(from)) } : {};
}
