// An author's weights: one safetensors file, or its shards.
import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import * as v from 'valibot';
import { type ModelContents, nameFrom, readConfig } from '../enclave/model/contents.js';
import {
  floatTypeOf,
  headerLength,
  listTensors,
  type StoredTensor,
} from '../enclave/model/safetensors.js';
import { equal, view } from '../protocol/bytes.js';
import { bytesOf } from '../protocol/oip/tensor.js';
import type { Repository } from './repository.js';

export const SAFETENSORS = 'model.safetensors';
export const SHARDS = `${SAFETENSORS}.index.json`;
/** The limit of the format itself. */
const MAX_HEADER_BYTES = 100_000_000;

export class Checkpoint {
  /** Each file's path on this machine, by its name. */
  readonly paths = new Map<string, string>();
  readonly tensors = new Map<string, StoredTensor>();

  static async fetch(
    repository: Repository,
    settings: Pick<ModelContents, 'files'>,
  ): Promise<Checkpoint> {
    const index = repository.files.includes(SAFETENSORS)
      ? undefined
      : readConfig(settings, SHARDS, v.object({ weight_map: v.record(v.string(), v.string()) }));
    const shards = new Set(
      Object.values(index?.weight_map ?? [SAFETENSORS]).map((name) => nameFrom(SHARDS, name)),
    );
    const checkpoint = new Checkpoint();
    for (const name of [...shards].sort()) {
      const path = await repository.fetch(name);
      checkpoint.paths.set(name, path);
      for (const tensor of await readHeader(name, path))
        checkpoint.tensors.set(tensor.name, tensor);
    }
    return checkpoint;
  }

  /** Reads a tensor a row at a time, each into the same array. Throws unless it has that shape. */
  rows(tensor: StoredTensor, shape: readonly number[]): Generator<Float32Array> {
    const type = floatTypeOf(tensor, shape);
    const row = new Float32Array(shape.at(-1) ?? 1);
    const bytes = new Uint8Array(row.length * type.bytes);
    const data = view(bytes);
    const path = this.paths.get(tensor.file) as string;
    return (function* () {
      const file = openSync(path, 'r');
      try {
        for (let done = 0; done < tensor.length; done += bytes.length) {
          if (readSync(file, bytes, { position: tensor.offset + done }) < bytes.length)
            throw new Error(`${tensor.file} shrank while it was read`);
          for (let at = 0; at < row.length; at++) {
            row[at] = type.read(data, at * type.bytes);
            if (!Number.isFinite(row[at]))
              throw new Error(`${tensor.name} in ${tensor.file} has the value ${row[at]}`);
          }
          yield row;
        }
      } finally {
        closeSync(file);
      }
    })();
  }

  equal(one: StoredTensor, other: StoredTensor, shape: readonly number[]): boolean {
    const others = this.rows(other, shape);
    try {
      for (const row of this.rows(one, shape))
        if (!equal(bytesOf(row), bytesOf(others.next().value))) return false;
      return true;
    } finally {
      others.return(undefined);
    }
  }
}

async function readHeader(name: string, path: string): Promise<StoredTensor[]> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const start = async (length: number): Promise<Uint8Array> =>
      (await file.read(new Uint8Array(Math.min(length, size, MAX_HEADER_BYTES)), { position: 0 }))
        .buffer;
    return listTensors(name, await start(headerLength(await start(8))), size);
  } finally {
    await file.close();
  }
}
