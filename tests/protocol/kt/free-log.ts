// One unforked log whose entries hold any versions of one label at all, with true proofs of each.
import { utf8 } from '../../../protocol/bytes.js';
import { commit } from '../../../protocol/kt/computations.js';
import * as kt from '../../../protocol/kt/index.js';
import { baseLadder } from '../../../protocol/kt/ladder.js';
import { EMPTY_TREE } from '../../../protocol/kt/prefix-tree.js';
import { takeSnapshot } from '../../../protocol/kt/prover/log.js';
import { addPrefixes } from '../../../protocol/kt/prover/prefix-store.js';
import { proofWriter } from '../../../protocol/kt/prover/proof-writer.js';
import { monitor } from '../../../protocol/kt/traversal/monitor.js';
import { search } from '../../../protocol/kt/traversal/search.js';
import { runAsync } from '../../../protocol/kt/traversal/source.js';
import { updateView } from '../../../protocol/kt/traversal/view.js';
import { makeWorld, START } from '../../support/kt.js';
import { appendForged } from './liar.js';

export const LABEL = utf8('alice');
const opening = new Uint8Array(16);

/** Entry 0 is empty. An update changes nothing: `add` its entry first. */
export async function freeLog(settings) {
  const world = await makeWorld(settings);
  const { log, config } = world;
  const held = [{}];
  const sealed = (value) => commit(config, opening, LABEL, { value: utf8(value) });
  const greatest = () => Math.max(0, ...Object.keys(held.at(-1)).map(Number));

  /** Adds `count` entries, each `elapsed` after the start and holding `{ version: value }`. */
  async function add(elapsed, versions, count = 1) {
    world.time.now = START + elapsed;
    const leaves = Object.entries(versions).map(([version, value]) => ({
      vrfOutput: log.searchKey(LABEL, Number(version)),
      commitment: sealed(value),
    }));
    const prefixRoot = await log.store.transact((store) =>
      addPrefixes(store, EMPTY_TREE.value, leaves),
    );
    for (let left = count; left > 0; left--) {
      await appendForged(world, { prefixRoot });
      held.push(versions);
    }
  }

  async function prove(last, traversals) {
    const snapshot = await takeSnapshot(log, last);
    const writer = proofWriter(log, snapshot);
    const [shown, claims] = [{}, []];
    const source = {
      ...writer,
      async lookup(label, at, version) {
        await writer.lookup(label, at, version);
        if (version in held[at]) shown[version] = held[at][version];
        return version in held[at];
      },
      async ownedVersion(_, at) {
        let version = 0;
        while (version + 1 in held[at]) version++;
        claims.push(version);
        return version;
      },
    };
    await runAsync(updateView(snapshot.last, snapshot.size), source);
    // Where the traversal finds a fault, the user gets the proof up to that point.
    let result;
    for (const each of traversals({ config, size: snapshot.size })) {
      result = await runAsync(each, source).catch(() => {});
    }
    const proof = await writer.finish();
    return { fullTreeHead: snapshot.fullTreeHead, proof, shown, claims, expired: result?.expired };
  }

  const transport = {
    async search({ last, version }) {
      const [target, kind] = version === undefined ? [greatest(), 'greatest'] : [version, 'fixed'];
      const { fullTreeHead, proof, shown, expired } = await prove(last, (tree) => [
        search(tree, LABEL, target, kind),
      ]);
      const binaryLadder = baseLadder(target).map((each) => ({
        proof: log.vrfProof(LABEL, each).proof,
        commitment: each in shown ? sealed(shown[each]) : new Uint8Array(32),
      }));
      if (expired) {
        const path = { fullTreeHead, binaryLadder, search: proof };
        throw new kt.ExpiryError('expired', kt.encode(kt.ExpiryProof(config), path));
      }
      const value = { value: utf8(shown[target] ?? '') };
      const named = kind === 'greatest' ? target : undefined;
      return { fullTreeHead, version: named, binaryLadder, search: proof, opening, value };
    },
    update: ({ last }) => transport.search({ last }),
    async monitor({ last, labels }) {
      const { fullTreeHead, proof, claims } = await prove(last, (tree) =>
        labels.map((each) => monitor(tree, each)),
      );
      const isOwner = labels.some(({ rightmost }) => rightmost !== undefined);
      return { fullTreeHead, labelVersions: isOwner ? [claims] : [], monitor: proof };
    },
  };
  const connection = { ...world.connection, transport };
  return {
    add,
    transport,
    get: (state = kt.NEW_USER, version = undefined) =>
      kt.searchLabel(connection, state, LABEL, version),
    put: async (value, state = kt.NEW_USER) =>
      (await kt.updateLabel(connection, state, LABEL, utf8(value))).state,
    monitor: (state) => kt.monitorLabels(connection, state),
  };
}
