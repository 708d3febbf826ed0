import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errno, syncFolder } from '../../host/files.js';
import type { ReplayStore } from '../../protocol/air/policy.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import type { ReceiptOptions } from '../../verifier/air.js';
import { readBytes } from './input.js';

/** The flags that `verify` and `air verify` share. */
export interface ReceiptFlags {
  nonce?: Uint8Array;
  maxAge?: number;
  request?: string;
  response?: string;
  seen?: string;
  json?: boolean;
}

export async function receiptOptions({
  nonce,
  maxAge,
  request,
  response,
  seen,
}: ReceiptFlags): Promise<ReceiptOptions> {
  // An empty value, such as an unset shell variable, must fail and not switch its check off.
  return {
    nonce,
    maxAgeSeconds: maxAge,
    request: request === undefined ? undefined : await readBytes(request),
    response: response === undefined ? undefined : await readBytes(response),
    replayStore: seen === undefined ? undefined : folderReplayStore(seen),
  };
}

/** One empty file for each receipt. Creating it is atomic, so verifiers can share the folder. */
function folderReplayStore(folder: string): ReplayStore {
  return {
    async add(cti) {
      const fail = (cause: unknown): never => {
        throw new InputError(
          'FILE_UNWRITABLE',
          `cannot record the receipt in "${folder}": ${messageOf(cause)}`,
          { cause },
        );
      };
      await mkdir(folder, { recursive: true }).catch(fail);
      try {
        await writeFile(join(folder, toHex(cti)), '', { flag: 'wx' });
        await syncFolder(folder);
        return true;
      } catch (error) {
        return errno(error) === 'EEXIST' ? false : fail(error);
      }
    },
  };
}
