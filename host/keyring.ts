// An issuer's Acta keys over time (section 8.2). acta.key is the first. Once it has been rotated,
// acta-keys.json lists all of them with their windows, which never overlap.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import type { ActaAlgorithm, ActaSigner } from '../protocol/acta/algorithms.js';
import { foreignJwkSchema, toActaJwk } from '../protocol/acta/jwks.js';
import { type ActaKey, isValidAt, kidOf } from '../protocol/acta/keys.js';
import { generatePrivateJwk, signerFromJwk } from '../protocol/acta/private-key.js';
import { equal } from '../protocol/bytes.js';
import { InputError } from '../protocol/errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../protocol/json.js';
import { conform } from '../protocol/schema.js';
import { type Clock, formatTime } from '../protocol/time.js';
import { errno, replaceOwnedFile } from './files.js';
import { loadSigner } from './keys.js';

/** A running issuer looks at the file this often, so a rotation needs more notice than that. */
const RECHECK_MS = 500;
const MIN_NOTICE_MS = 2000;

const ringPath = (folder: string): string => join(folder, 'acta-keys.json');
const ringSchema = v.object({
  keys: v.pipe(v.array(v.custom<JsonObject>(isJsonObject)), v.nonEmpty()),
});

export interface Keyring {
  /** The public keys, oldest first. */
  keys(now: number): readonly ActaKey[];
  signer(now: number): ActaSigner & ActaKey;
}

type Ring = (ActaKey & Partial<ActaSigner>)[];

export async function openKeyring(folder: string): Promise<Keyring> {
  const first = await loadSigner(join(folder, 'acta.key'));
  let text = readRing(folder);
  let ring = parseRing(text, first, folder);
  let checkedAt = -Infinity;

  // A file that has become unreadable may hold a rotation, so nothing is signed until it is mended.
  function current(now: number): Ring {
    if (Math.abs(now - checkedAt) < RECHECK_MS) return ring;
    const latest = readRing(folder) ?? text;
    if (latest !== text) ring = parseRing(latest, first, folder);
    [text, checkedAt] = [latest, now];
    return ring;
  }

  return {
    keys: (now) => current(now).map(({ sign: _sign, ...key }) => key),
    signer(now) {
      const key = current(now).find((one) => isValidAt(one, now));
      if (key?.sign !== undefined) return { ...key, sign: key.sign };
      const message = `${ringPath(folder)} has no private key for ${formatTime(now)}`;
      throw new InputError('KEY_INVALID', message);
    },
  };
}

/** Schedules a new key. If one is scheduled already, only its time changes. */
export async function rotateKeyring(
  folder: string,
  algorithm: ActaAlgorithm,
  noticeMs: number,
  clock: Clock,
): Promise<readonly ActaKey[]> {
  const keyring = await openKeyring(folder);
  const now = clock();
  const [keys, at] = [keyring.keys(now), now + Math.max(noticeMs, MIN_NOTICE_MS)];
  const text = readRing(folder);
  const stored =
    text === undefined ? keys.map(toActaJwk) : conform(ringSchema, parseJson(text)).keys;
  const active = keys.findIndex(
    (key) => isValidAt(key, now) && isValidAt(key, now + MIN_NOTICE_MS),
  );
  if (active < 0)
    throw new InputError('USAGE', 'a rotation is taking effect; try again in a moment');
  const rotated = [
    // A retired key's private half could only serve to backdate.
    ...keys.slice(0, active).map(toActaJwk),
    { ...stored[active], valid_until: formatTime(at) },
    { ...(stored[active + 1] ?? generatePrivateJwk(algorithm)), valid_from: formatTime(at) },
  ];
  await replaceOwnedFile(
    ringPath(folder),
    `${JSON.stringify({ keys: rotated }, null, 2)}\n`,
    0o600,
  );
  return rotated.map((jwk) => conform(foreignJwkSchema, jwk));
}

/** The issuer's own keys take the place of any listing of them in `others`, which may lack a window. */
export function withOwnKeys(others: readonly ActaKey[], own: readonly ActaKey[]): ActaKey[] {
  const foreign = others.filter((key) => !own.some((one) => equal(one.publicKey, key.publicKey)));
  return [...foreign, ...own];
}

function readRing(folder: string): string | undefined {
  try {
    return readFileSync(ringPath(folder), 'utf8');
  } catch (cause) {
    if (errno(cause) === 'ENOENT') return undefined;
    throw new InputError('FILE_UNREADABLE', `cannot read ${ringPath(folder)}`, { cause });
  }
}

function parseRing(text: string | undefined, first: ActaSigner, folder: string): Ring {
  if (text === undefined) return [{ ...first, kid: kidOf(first) }];
  try {
    return conform(ringSchema, parseJson(text)).keys.map((jwk) => {
      if ('d' in jwk || 'priv' in jwk) return signerFromJwk(jwk);
      const key = conform(foreignJwkSchema, jwk);
      return equal(key.publicKey, first.publicKey) ? { ...key, sign: first.sign } : key;
    });
  } catch {
    // The parser's own message could quote a secret.
    throw new InputError('KEY_INVALID', `${ringPath(folder)} is not a JWK Set of Acta keys`);
  }
}
