import { toHex } from '../../protocol/bytes.js';
import { VerificationError } from '../../protocol/errors.js';
import * as kt from '../../protocol/kt/index.js';
import { logRoot } from '../../protocol/kt/log-tree.js';
import type { DirectoryApi } from '../../protocol/remote/directory.js';
import type { Fact, Problem } from '../../verifier/audit/facts.js';

/** Requires the directory's heads in a log to be of one history: the one that the directory serves. */
export class DirectoryHeadsCheck {
  readonly #roots = new Map<number, string>();
  #largest = 0;

  get count(): number {
    return this.#roots.size;
  }

  see(fact: Fact): Problem[] {
    if (fact.kind !== 'envelope' || !fact.directoryHead) return [];
    const { size, root } = fact.directoryHead;
    const earlier = this.#roots.get(size) ?? root;
    this.#roots.set(size, earlier);
    this.#largest = Math.max(this.#largest, size);
    if (earlier === root) return [];
    const message = `the log holds two heads of the directory for size ${size}`;
    return [{ check: 'directory', code: 'KT_INCONSISTENT', message }];
  }

  /** Replays the directory as far as the last head in the log. */
  async compare(api: Pick<DirectoryApi, 'audit'>, config: kt.Configuration): Promise<true> {
    for (let state = kt.NEW_AUDITOR; state.view.size < this.#largest; ) {
      const states = kt.auditPage(config, state, await api.audit(state.view.size));
      if (states.length === 0) throw foreign(this.#largest);
      for (state of states) {
        const logged = this.#roots.get(state.view.size);
        if (logged && logged !== toHex(logRoot(state.view))) throw foreign(state.view.size);
      }
    }
    return true;
  }
}

function foreign(size: number): VerificationError {
  const message = `the log holds a head of size ${size} that the directory does not have`;
  return new VerificationError('KT_INCONSISTENT', message);
}
