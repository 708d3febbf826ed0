import { dirname } from 'node:path';
import { type Database, open, type RootDatabase } from 'lmdb';
import { uint64be, utf8, view } from '../../protocol/bytes.js';
import { AirlockError, InputError, messageOf, ServiceError } from '../../protocol/errors.js';
import { syncFolder } from '../files.js';
import type { Batch, LogStore } from './store.js';

const FORMAT_VERSION = 1n;
const VERSION_KEY = utf8('format-version');

type Table = Database<Uint8Array, Uint8Array>;

export async function openLmdbStore(path: string): Promise<LogStore> {
  let root: RootDatabase | undefined;
  try {
    // With overlappingSync, a commit would resolve, and be readable, before it is flushed.
    root = open({ path, noSubdir: false, overlappingSync: false });
    await checkVersion(table(root, 'meta'), path);
    const store = lmdbStore(root);
    await syncFolder(path);
    await syncFolder(dirname(path));
    return store;
  } catch (cause) {
    await root?.close();
    if (cause instanceof AirlockError) throw cause;
    throw new ServiceError('STORE_FAILED', `cannot open the log in ${path}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function table(root: RootDatabase, name: string): Table {
  return root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' });
}

async function checkVersion(meta: Table, path: string): Promise<void> {
  const version = readUint(meta.get(VERSION_KEY));
  if (version === undefined) await meta.put(VERSION_KEY, uint64be(FORMAT_VERSION));
  else if (version !== FORMAT_VERSION) {
    throw new InputError(
      'UNSUPPORTED_VERSION',
      `the log in ${path} has format ${version}; upgrade Airlock to open it`,
    );
  }
}

function lmdbStore(root: RootDatabase): LogStore {
  const nodes = table(root, 'nodes');
  const entries = table(root, 'entries');
  const leaves = table(root, 'leaves');
  const state = table(root, 'state');

  function node(index: bigint): Uint8Array {
    const value = nodes.get(uint64be(index));
    if (value === undefined)
      throw new ServiceError('STORE_FAILED', `node ${index} is missing from the log`);
    return value;
  }

  function size(): bigint {
    const [last] = nodes.getKeys({ reverse: true, limit: 1 });
    return (readUint(last) ?? -1n) + 1n;
  }

  // One transaction, which lmdb carries out on its own thread only if the condition holds.
  function write(batch: Batch): Promise<boolean> {
    return nodes.ifNoExists(uint64be(batch.from), () => {
      for (const [offset, value] of batch.nodes.entries())
        nodes.put(uint64be(batch.from + BigInt(offset)), value);
      for (const { index, hash, bytes } of batch.entries) {
        entries.put(uint64be(index), bytes);
        leaves.put(hash, uint64be(index));
      }
      for (const [name, value] of batch.state) state.put(utf8(name), value);
    });
  }

  return {
    size: async () => size(),
    nodes: async (indices) => indices.map(node),
    entry: async (index) => entries.get(uint64be(index)),
    indexOf: async (hash) => readUint(leaves.get(hash)),
    state: async (name) => state.get(utf8(name)),
    async commit(batch) {
      if (batch.from === size() && (await write(batch).catch(commitFailed))) return;
      throw new ServiceError('STORE_CONFLICT', 'another writer has extended the log');
    },
    close: () => root.close(),
  };
}

/** lmdb gives the real reason as a second rejected promise, which would end the process if left alone. */
async function commitFailed(error: Error & { commitError?: Promise<unknown> }): Promise<never> {
  const cause = (await error.commitError?.catch((reason: unknown) => reason)) ?? error;
  throw new ServiceError('STORE_FAILED', `cannot write to the log: ${messageOf(cause)}`, { cause });
}

function readUint(bytes: Uint8Array | undefined): bigint | undefined {
  return bytes && view(bytes).getBigUint64(0);
}
