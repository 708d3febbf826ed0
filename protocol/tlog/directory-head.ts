// A head of the key directory, as an entry of the witnessed log. It is an Acta envelope, so that
// the log has no new kind of entry.
import * as v from 'valibot';
import type { Statement } from '../acta/envelope.js';
import { toHex } from '../bytes.js';
import { parseAs } from '../errors.js';
import type { JsonObject } from '../json.js';
import { conform, hexBytes, uint } from '../schema.js';

const DIRECTORY_HEAD = 'airlock:directory_head';

export interface DirectoryHead {
  readonly size: number;
  readonly root: Uint8Array;
}

export function directoryHeadPath(size: number): string {
  return `/tlog/directory/${size}`;
}

export function directoryHeadStatement({ size, root }: DirectoryHead): Statement {
  return { type: DIRECTORY_HEAD, tree_size: size, root: toHex(root) };
}

const schema = v.object({ tree_size: v.pipe(uint, v.minValue(1)), root: hexBytes(32, 32) });

/** Undefined for another type. Readers and auditors both use it, so neither sees a head that the other misses. */
export function readDirectoryHead(payload: JsonObject): DirectoryHead | undefined {
  if (payload.type !== DIRECTORY_HEAD) return undefined;
  const { tree_size, root } = parseAs('ENTRY_MALFORMED', "the directory's head", () =>
    conform(schema, payload),
  );
  return { size: tree_size, root };
}
