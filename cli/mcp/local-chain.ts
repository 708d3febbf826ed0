// A chain in a file, one envelope a line. Several gateways can share it, as several windows of one
// editor will: each append holds a lock and links to whatever is last.
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Recorder } from '../../client/mcp/recorder.js';
import { replaceFile, syncFolder } from '../../host/files.js';
import { openKeyring } from '../../host/keyring.js';
import { sealFields } from '../../host/policy/subjects.js';
import { lockWriter } from '../../host/store/lmdb/lock.js';
import { envelopeHash, linkTo } from '../../protocol/acta/chain.js';
import { signEnvelope } from '../../protocol/acta/envelope.js';
import { toJwks } from '../../protocol/acta/jwks.js';
import type { Random } from '../../protocol/crypto/index.js';
import { InputError, isRejection, toAirlockError } from '../../protocol/errors.js';
import { canonicalJson, parseJson } from '../../protocol/json.js';
import { type Clock, formatTime } from '../../protocol/time.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';

/** Several times the longest envelope, which ML-DSA signs. */
const TAIL_BYTES = 1 << 16;
const LOCK_TRIES = 2000;

export async function openLocalChain(
  data: string,
  clock: Clock,
  random: Random,
): Promise<Recorder> {
  const keyring = await openKeyring(data);
  const jwks = JSON.stringify(toJwks(keyring.keys(clock())), null, 2);
  await replaceFile(join(data, 'jwks.json'), `${jwks}\n`);
  const path = join(data, 'chain.jsonl');
  await (await open(path, 'a')).close();
  await syncFolder(data);

  return async (statement, commit) => {
    const sealed = await sealFields(statement, commit, { data, random });
    const unlock = await lock(`${path}.lock`);
    let file: FileHandle | undefined;
    try {
      file = await open(path, 'a+');
      const link = linkTo(await lastHash(file, path));
      const now = clock();
      const fields = { ...sealed, ...link, issued_at: formatTime(now) };
      const envelope = signEnvelope(fields, keyring.signer(now));
      await file.appendFile(Buffer.concat([canonicalJson(envelope), Buffer.from('\n')]));
      await file.datasync();
      return envelope;
    } finally {
      unlock();
      await file?.close();
    }
  };
}

async function lock(path: string): Promise<() => void> {
  for (let tries = 0; tries < LOCK_TRIES; tries++) {
    try {
      return lockWriter(path);
    } catch (error) {
      if (toAirlockError(error).code !== 'STORE_CONFLICT') throw error;
      await sleep(5);
    }
  }
  throw new InputError('FILE_UNWRITABLE', `another process keeps holding ${path}`);
}

/** Half a line is what a crash leaves. Its call never went ahead, so it is cut off. */
async function lastHash(file: FileHandle, path: string): Promise<Uint8Array | undefined> {
  const { size } = await file.stat();
  const tail = Buffer.alloc(Math.min(size, TAIL_BYTES));
  await file.read(tail, 0, tail.length, size - tail.length);
  const rest = tail.subarray(tail.lastIndexOf('\n') + 1);
  const torn = rest.length > 0 && rest.length < TAIL_BYTES && !isJson(rest);
  const kept = tail.subarray(0, tail.length - (torn ? rest.length : 0));
  const last = kept.toString().trim().split('\n').at(-1);
  try {
    const hash = last ? envelopeHash(readEnvelope(last)) : undefined;
    if (torn) await file.truncate(size - rest.length);
    else if (rest.length > 0) await file.appendFile('\n');
    return hash;
  } catch (cause) {
    if (!isRejection(cause)) throw cause;
    throw new InputError('STATE_INVALID', `${path} does not end in an envelope`, { cause });
  }
}

function isJson(bytes: Uint8Array): boolean {
  try {
    parseJson(bytes);
    return true;
  } catch {
    return false;
  }
}
