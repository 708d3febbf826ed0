import { expect, it } from 'vitest';
import { Draft } from '../../../host/log/draft.js';
import { sha256 } from '../../../protocol/crypto/index.js';
import { proveInclusion } from '../../../protocol/mmr/inclusion.js';
import { using } from '../../support/journal.js';
import { buildMmr } from '../../support/mmr.js';
import { useScratch } from '../../support/scratch.js';
import { append, entriesNamed } from '../../support/store-contract.js';

const scratch = useScratch();

it("notes the paths that the draft's own procedure gives", () =>
  using(scratch.folder(), async (store) => {
    const entries = entriesNamed(140);
    const { read } = buildMmr(entries.map(sha256));
    for (const count of [1, 1, 1, 4, 1, 23, 1, 2, 106])
      for (const { index, tree } of await append(store, entries.splice(0, count)))
        expect(tree.paths.prove(index)).toEqual(await proveInclusion(read, index, tree.size));
  }));

it('is carried over only to a log that ends as it left it', () =>
  using(scratch.folder(), (store) =>
    using(scratch.folder(), async (other) => {
      const [{ tree: draft }] = await append(store, entriesNamed(5));
      expect(await draft.next(store)).toBeInstanceOf(Draft);
      await append(other, entriesNamed(5, 'another'));
      expect(await draft.next(other)).toBeUndefined();
      await append(store, entriesNamed(1, 'later'));
      expect(await draft.next(store)).toBeUndefined();
    }),
  ));
