import { LogConflictError } from '../../client/log/follow.js';
import { replaceFile } from '../../host/files.js';
import { base64, toHex, utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { messageOf } from '../../protocol/errors.js';

/**
 * If `error` is a fork or a rollback, saves its signed receipts beside the file `path` and says so
 * in its message. Throws it either way. A file is named by its content, so none is overwritten.
 */
export async function saveConflict(error: unknown, path: string): Promise<never> {
  if (!(error instanceof LogConflictError)) throw error;
  const { code, message, conflict } = error;
  const receipts = Object.entries(conflict).flatMap(([name, bytes]) =>
    bytes ? [[name, base64.encode(bytes)]] : [],
  );
  const proof = {
    format: 'airlock-log-conflict',
    version: 1,
    code,
    message,
    ...Object.fromEntries(receipts),
  };
  const text = `${JSON.stringify(proof, null, 2)}\n`;
  const file = `${path}.conflict-${toHex(sha256(utf8(text))).slice(0, 12)}.json`;
  error.message += await replaceFile(file, text).then(
    () => `; the signed receipts are in ${file}`,
    (cause: unknown) => `; ${messageOf(cause)}, so here is the proof: ${JSON.stringify(proof)}`,
  );
  // A client's rejection has its report already.
  if ('report' in error) Object.assign(error.report as object, { message: error.message });
  throw error;
}
