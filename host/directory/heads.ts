// Puts the directory's heads into the log, where witnesses make them the same for every reader.

import { utf8 } from '../../protocol/bytes.js';
import { InputError } from '../../protocol/errors.js';
import { leafCount } from '../../protocol/mmr/indices.js';
import { uint64Input } from '../http/inputs.js';
import type { Call, Reply, Route } from '../http/router.js';
import { directoryHeadName, type Ledger } from '../log/ledger.js';
import { missing } from '../store/failure.js';
import type { StoreReader } from '../store/store.js';
import type { Backend } from './backend.js';

/** After a long time without witnesses, older heads are logged only if a reader asks for them. */
const MAX_BACKLOG = 256;

/** The log of a relay that has witnesses. */
export interface HeadSink {
  ledger: Ledger;
  /** A client waits for a head before it sends, and should not spend a whole batch on that. */
  hurry(entries: bigint): void;
}

export interface HeadLog {
  route: Route;
  /** Logs each head since the last that was logged. The first time, that is the present one. */
  catchUp(): Promise<void>;
}

/** Without `sink` it logs nothing, and serves what was logged earlier. */
export function headLog(backend: Backend, store: StoreReader, sink: HeadSink | undefined): HeadLog {
  const ledger = sink?.ledger;

  async function catchUp(): Promise<void> {
    if (!ledger) return;
    const present = await backend.head();
    const last = (await ledger.lastDirectoryHead()) ?? present.size - 1;
    const heads = [];
    for (let size = Math.max(last, present.size - MAX_BACKLOG) + 1; size <= present.size; size++)
      heads.push(await backend.head(size));
    await Promise.all(heads.map((head) => ledger.recordDirectoryHead(head, { inOrder: true })));
  }

  /** A reader can hold a head that is not logged yet, or one from before there were witnesses. */
  async function handle({ captures: [text = ''] }: Call): Promise<Reply> {
    const size = Number(uint64Input('the size', text));
    const logged = (): Promise<Uint8Array | undefined> =>
      store.record(utf8(directoryHeadName(size)));
    if (ledger && !(await logged()))
      await ledger.recordDirectoryHead(await backend.head(size), { inOrder: false });
    const hash = await logged();
    if (hash === undefined)
      throw new InputError('NOT_FOUND', "the relay has no witnesses, and logs no directory's head");
    const index = await store.indexOf(hash);
    const [body] = index === undefined ? [] : await store.entries(index, 1);
    if (index === undefined || body === undefined)
      throw missing(`the directory's head of size ${size}`);
    sink?.hurry(leafCount(index) + 1n);
    return { type: 'application/octet-stream', body };
  }

  return { catchUp, route: { method: 'GET', path: /^\/tlog\/directory\/([^/]+)$/, handle } };
}
