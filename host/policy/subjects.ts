// Commitment mode with erasable salts (section 6.4). Each subject has one secret. The salts derive
// from it, and the values travel in the envelope, encrypted under it. So nothing is stored for each
// decision, and erasing one file closes all of that subject's envelopes for good.
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { open, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { commitFields, type Disclosure } from '../../protocol/acta/commitment.js';
import type { ActaEnvelope } from '../../protocol/acta/envelope.js';
import { base64url, concat, toHex, utf8 } from '../../protocol/bytes.js';
import { type Random, sha256 } from '../../protocol/crypto/index.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { canonicalJson, type JsonObject, parseJson } from '../../protocol/json.js';
import { errno, readIfPresent, readOrCreateSecret, syncFolder } from '../files.js';

const SECRET_CHARS = 64;
const NONCE_BYTES = 16;
const TAG_BYTES = 16;
/** The usual sets of values all fit one block, so the length does not tell callers apart. */
const BLOCK_BYTES = 160;
/** Each key is used once. */
const IV = new Uint8Array(12);

const subjectsIn = (data: string): string => join(data, 'subjects');
const fileOf = (data: string, subject: string): string =>
  join(subjectsIn(data), toHex(sha256(utf8(subject))));

function derive(secret: Uint8Array, nonce: Uint8Array, label: string): Uint8Array {
  return createHmac('sha256', secret).update(nonce).update(label).digest();
}

function commit(values: JsonObject, secret: Uint8Array, nonce: Uint8Array) {
  return commitFields(values, Object.keys(values), (name) => derive(secret, nonce, `salt ${name}`));
}

/** Replaces the named fields. One that is absent is committed as null, so its absence is hidden too. */
export async function sealFields<Fields extends JsonObject>(
  fields: Fields,
  names: readonly string[],
  { data, random }: { data: string; random: Random },
): Promise<Fields> {
  if (names.length === 0) return fields;
  // action_ref hashes the agent's id with public values, so it would confirm a guess.
  const hidden = fields.action_ref === undefined ? names : [...names, 'action_ref'];
  const subject = String(fields.agent_id ?? 'unknown');
  const secret = await readOrCreateSecret(fileOf(data, subject), () => toHex(random(32)));
  if (secret.length !== SECRET_CHARS || secret.includes(0)) {
    throw new InputError('KEY_INVALID', "a subject's secret is damaged, or is being erased");
  }
  const nonce = random(NONCE_BYTES);
  const values = Object.fromEntries(hidden.map((name) => [name, fields[name] ?? null]));
  const json = canonicalJson(values);
  const padded = Buffer.alloc(Math.ceil(json.length / BLOCK_BYTES) * BLOCK_BYTES, ' ');
  padded.set(json);
  const cipher = createCipheriv('aes-256-gcm', derive(secret, nonce, 'key'), IV);
  const sealed = concat(nonce, cipher.update(padded), cipher.final(), cipher.getAuthTag());
  const clear = Object.entries(fields).filter(([name]) => !hidden.includes(name));
  return {
    ...(Object.fromEntries(clear) as Fields),
    ...commit(values, secret, nonce).fields,
    sealed_fields: base64url.encode(sealed),
  };
}

/** An envelope does not name its subject, so each secret is tried. */
export async function openFields({ payload }: ActaEnvelope, data: string): Promise<Disclosure[]> {
  const sealed = Buffer.from(String(payload.sealed_fields ?? ''), 'base64url');
  if (sealed.length === 0) throw new InputError('NOT_FOUND', 'the envelope has no sealed fields');
  const nonce = sealed.subarray(0, NONCE_BYTES);
  for (const name of await readdir(subjectsIn(data)).catch(noneIfMissing)) {
    const secret = await readIfPresent(join(subjectsIn(data), name));
    const values = secret && decrypt(sealed, derive(secret, nonce, 'key'));
    if (secret && values) return commit(values, secret, nonce).disclosures;
  }
  const message = `no secret in ${data} opens this envelope: its subject was erased, or another issuer sealed it`;
  throw new InputError('NOT_FOUND', message);
}

export async function eraseSubject(subject: string, data: string): Promise<void> {
  const path = fileOf(data, subject);
  try {
    const file = await open(path, 'r+');
    await rm(path);
    await syncFolder(subjectsIn(data));
    await file.write(new Uint8Array(SECRET_CHARS));
    await file.sync().finally(() => file.close());
  } catch (cause) {
    if (errno(cause) === 'ENOENT') {
      throw new InputError('NOT_FOUND', `${data} holds no secret for "${subject}"`);
    }
    throw new InputError('FILE_UNWRITABLE', `cannot erase ${path}: ${messageOf(cause)}`, { cause });
  }
}

function decrypt(sealed: Uint8Array, key: Uint8Array): JsonObject | undefined {
  try {
    const cipher = createDecipheriv('aes-256-gcm', key, IV, { authTagLength: TAG_BYTES });
    cipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    const json = concat(cipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final());
    return parseJson(json) as JsonObject;
  } catch {
    return undefined;
  }
}

function noneIfMissing(cause: unknown): string[] {
  if (errno(cause) === 'ENOENT') return [];
  throw new InputError('FILE_UNREADABLE', messageOf(cause), { cause });
}
