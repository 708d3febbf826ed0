import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromUtf8, toHex, utf8 } from '../../../protocol/bytes.js';
import { ServiceError } from '../../../protocol/errors.js';
import * as kt from '../../../protocol/kt/index.js';
import { addPrefixes, provePrefixes } from '../../../protocol/kt/prover/prefix-store.js';
import { codeOf, rejectionOf } from '../../support/errors.js';
import { keysAndConfig, makeWorld, START, seededBytes } from '../../support/kt.js';
import { modelLeaf, prefixRoot } from './model.js';

const random = seededBytes('leaves');
const LEAVES = Array.from({ length: 12 }, () => ({
  vrfOutput: random(32),
  commitment: random(32),
}));
const rootOf = (leaves) =>
  toHex(prefixRoot(leaves.map((leaf) => modelLeaf(leaf.vrfOutput, leaf.commitment))));

/** An update whose proof is true of the tree that holds `held`. */
async function update(held, timestamp, added, removed = []) {
  const store = kt.memoryStore();
  const root = await store.transact((each) => addPrefixes(each, kt.NEW_AUDITOR.prefixRoot, held));
  const proof = await provePrefixes(store, root, [...added, ...removed]);
  return { timestamp: START + timestamp, added, removed, proof };
}

describe('the auditor', () => {
  const { config } = keysAndConfig({ mode: 'thirdPartyAuditing', maximumLifetime: 5000 });
  const [a, b, c] = LEAVES;
  const holding = async (held) => kt.auditEntry(config, kt.NEW_AUDITOR, await update([], 0, held));

  it("computes the model's root after any additions and removals", async () => {
    const fates = fc.array(fc.constantFrom('kept', 'added', 'removed'), { maxLength: 12 });
    const property = fc.asyncProperty(fates, async (fate) => {
      const those = (...wanted) => LEAVES.filter((_, index) => wanted.includes(fate[index]));
      const held = those('kept', 'removed');
      const next = await update(held, 1, those('added'), those('removed'));
      const state = kt.auditEntry(config, await holding(held), next);
      expect(toHex(state.prefixRoot)).toBe(rootOf(those('kept', 'added')));
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it.each([
    ['adds a leaf again', () => update([a, b], 1, [a])],
    ['adds one leaf twice', () => update([a, b], 1, [c, c])],
    ['removes a missing leaf', () => update([a, b], 1, [], [c])],
    ['starts from another tree', () => update([a], 1, [c])],
    ['replaces a commitment', () => update([a, b], 1, [{ ...a, commitment: c.commitment }])],
  ])('refuses an entry that %s', async (_, make) => {
    const [state, next] = [await holding([a, b]), await make()];
    expect(codeOf(() => kt.auditEntry(config, state, next))).toBe('KT_AUDIT_FAILED');
  });

  it('allows a removal only after a distinguished entry, in a log with a lifetime', async () => {
    let state = kt.auditEntry(config, await holding([a]), await update([a], 0, []));
    state = kt.auditEntry(config, state, await update([a], 0, [b]));
    const removal = async (settings, elapsed, leaf) => {
      const next = await update([a, b], elapsed, [], [leaf]);
      return codeOf(() => kt.auditEntry({ ...config, ...settings }, state, next));
    };
    expect(await removal({}, 999, a)).toBe(null);
    expect(await removal({}, 999, b)).toBe('KT_AUDIT_FAILED');
    expect(await removal({}, 1000, b)).toBe(null);
    expect(await removal({ maximumLifetime: undefined }, 1000, b)).toBe('KT_AUDIT_FAILED');
  });

  it('refuses a page that does not lead to its head, or leads nowhere', async () => {
    const world = await makeWorld();
    await world.tick();
    const page = await kt.proveAudit(world.log, 0);
    const audit = (state, changed) => codeOf(() => kt.auditPage(world.config, state, changed));
    expect(audit(kt.NEW_AUDITOR, { ...page, updates: page.updates.slice(1) })).toBe(
      'KT_AUDIT_FAILED',
    );
    const state = kt.auditPage(world.config, kt.NEW_AUDITOR, page).at(-1);
    expect(audit(state, { ...page, updates: [] })).toBe(null);
    expect(audit(state, { ...page, updates: [], logSize: 3 })).toBe('KT_AUDIT_FAILED');
    expect(audit(kt.NEW_AUDITOR, { ...page, logSize: 1 })).toBe('KT_AUDIT_FAILED');
    const empty = { updates: [], treeHead: { ...page.treeHead, treeSize: 0 }, logSize: 0 };
    expect(audit(kt.NEW_AUDITOR, empty)).toBe('KT_AUDIT_FAILED');
  });

  it('stops updates while it lags, before they change anything', async () => {
    const world = await makeWorld({ mode: 'thirdPartyAuditing' });
    const { state } = await world.put('a', 'zero');
    world.time.now += world.config.maxAuditorLag + 1;
    expect(await rejectionOf(world.put('a', 'one', state))).toBe('KT_UNAVAILABLE');
    await world.tick();
    expect((await world.put('a', 'one', state)).version).toBe(1);
  });

  it('gives no head from before its start position', async () => {
    const world = await makeWorld({ mode: 'thirdPartyAuditing', auditorStartPos: 2 });
    const head = kt.signAuditorHead(
      world.config,
      world.auditor,
      world.config.suite.signer(world.thirdKey),
    );
    expect(await rejectionOf(kt.acceptAuditorHead(world.log, head))).toBe('KT_UNAVAILABLE');
  });

  it('is the only one whose head the log takes, and the log is silent until then', async () => {
    const world = await makeWorld({ mode: 'thirdPartyAuditing' });
    const signed = (signer) => kt.signAuditorHead(world.config, world.auditor, signer);
    const offer = (head) => rejectionOf(kt.acceptAuditorHead(world.log, head));
    const old = signed(world.config.suite.signer(world.thirdKey));
    expect(await offer(signed(world.log.signer))).toBe('FORBIDDEN');
    expect(await offer({ ...old, treeSize: 2 })).toBe('BAD_REQUEST');
    await world.tick(6000);
    expect(await offer(old)).toBe(null);
    expect((await world.put('a', 'the newer head still stands')).version).toBe(0);

    const log = { ...world.log, store: kt.memoryStore() };
    await kt.append(log, []);
    const request = { last: undefined, label: utf8('a'), value: utf8('b') };
    expect(await rejectionOf(kt.logService(log).update(request))).toBe('KT_UNAVAILABLE');
    expect((await kt.proveAudit(log, 0)).logSize).toBe(1);
  });
});

describe('third-party management', () => {
  const mode = 'thirdPartyManagement';
  const label = utf8('a');

  function operatorOf(world, manager, store = kt.memoryStore()) {
    const { config, thirdKey: leafKey } = world;
    return {
      ...world.connection,
      transport: kt.serviceOperator({ config, leafKey, store, manager }),
    };
  }
  const put = (connection, value) => kt.updateLabel(connection, kt.NEW_USER, label, utf8(value));

  it('takes no update that the operator has not signed for the next version', async () => {
    const world = await makeWorld({ mode });
    const sent = [];
    const update = (message) => world.manager.update(sent[sent.push(message) - 1]);
    const operator = operatorOf(world, { ...world.manager, update });
    await put(operator, 'zero');
    await put(operator, 'one');
    const request = { ...sent[1].request, value: utf8('evil') };
    expect(await rejectionOf(world.manager.update(sent[0]))).toBe('FORBIDDEN');
    expect(await rejectionOf(world.manager.update({ ...sent[1], request }))).toBe('FORBIDDEN');
    expect(await rejectionOf(kt.logService(world.log).update(request))).toBe('FORBIDDEN');
  });

  it.each([true, false])(
    'signs one value a version across a crash (stored: %s)',
    async (stored) => {
      const world = await makeWorld({ mode });
      const store = kt.memoryStore();
      async function update(message) {
        if (stored) await world.manager.update(message);
        throw new ServiceError('KT_UNAVAILABLE', 'the answer was lost');
      }
      const failing = operatorOf(world, { ...world.manager, update }, store);
      const restarted = operatorOf(world, world.manager, store);
      expect(await rejectionOf(put(failing, 'zero'))).toBe('KT_UNAVAILABLE');
      expect((await put(restarted, 'one')).version).toBe(1);
      expect(fromUtf8((await world.get('a', kt.NEW_USER, 0)).value)).toBe('zero');
      expect(await rejectionOf(put(failing, 'two'))).toBe('KT_UNAVAILABLE');
      expect((await put(restarted, 'two')).version).toBe(2);
    },
  );

  it('holds a conditional update to its version, and the manager to the signed one', async () => {
    const world = await makeWorld({ mode });
    const manager = { ...world.manager };
    const { transport } = operatorOf(world, manager);
    const update = (version) => rejectionOf(transport.update({ label, value: label }, version));
    expect([await update(1), await update(0), await update(0)]).toEqual([
      'KT_VERSION_TAKEN',
      null,
      'KT_VERSION_TAKEN',
    ]);
    manager.update = async (message) => ({ ...(await world.manager.update(message)), version: 0 });
    expect(await update(1)).toBe('KT_INCONSISTENT');
  });

  it('keeps a manager from showing a newcomer a fork', async () => {
    const [world, fork] = [await makeWorld({ mode }), await makeWorld({ mode })];
    const manager = { ...world.manager };
    const operator = operatorOf(world, manager);
    await put(operator, 'zero');
    await fork.tick(1);
    await fork.put('a', 'zero');
    const search = () => rejectionOf(kt.searchLabel(operator, kt.NEW_USER, label));
    manager.search = fork.manager.search;
    expect(await search()).toBe('KT_INCONSISTENT');
    await world.tick();
    expect(await search()).toBe('KT_INCONSISTENT');
    manager.monitor = fork.manager.monitor;
    expect(await rejectionOf(kt.monitorLabels(operator, kt.NEW_USER))).toBe('KT_INCONSISTENT');
    manager.update = fork.manager.update;
    expect(await rejectionOf(put(operator, 'one'))).toBe('KT_INCONSISTENT');
    manager.search = async () => ({ fullTreeHead: { type: 'updated', treeHead: { treeSize: 0 } } });
    expect(await search()).toBe('KT_INCONSISTENT');
  });

  it('keeps a manager from showing a fork in a proof of expiry', async () => {
    const settings = { mode, maximumLifetime: 2000 };
    const [world, fork] = [await makeWorld(settings), await makeWorld(settings)];
    for (const [side, value] of [
      [world, 'zero'],
      [fork, 'other'],
    ]) {
      await side.put('a', value);
      await side.tick(2000);
    }
    const verdict = ({ manager: { search } }) =>
      rejectionOf(
        kt.searchLabel(operatorOf(world, { ...world.manager, search }), kt.NEW_USER, label, 0),
      );
    expect([await verdict(world), await verdict(fork)]).toEqual([
      'KT_VERSION_EXPIRED',
      'KT_INCONSISTENT',
    ]);
  });

  it('keeps one history when two requests replay at once and are shown different ones', async () => {
    const [world, fork] = [await makeWorld({ mode }), await makeWorld({ mode })];
    await world.tick();
    await fork.tick(1);
    const inTurn =
      (name, sides = [world, fork]) =>
      (request) =>
        sides.shift().manager[name](request);
    const { transport } = operatorOf(world, { monitor: inTurn('monitor'), audit: inTurn('audit') });
    const first = rejectionOf(transport.monitor({ labels: [] }));
    const second = rejectionOf(transport.monitor({ labels: [] }));
    expect([await first, await second]).toEqual([null, 'KT_INCONSISTENT']);
  });

  it('never publishes an update that the manager would refuse', async () => {
    const world = await makeWorld({ mode });
    const ahead = world.connection.transport.update({ last: 9, label, value: utf8('refused') });
    expect(await rejectionOf(ahead)).toBe('KT_INCONSISTENT');
    expect((await world.put('a', 'zero')).version).toBe(0);
  });

  it('never publishes an update that was made while the manager was away', async () => {
    const world = await makeWorld({ mode });
    const manager = { ...world.manager };
    const operator = operatorOf(world, manager);
    await put(operator, 'zero');
    const away = () => Promise.reject(new ServiceError('KT_UNAVAILABLE', 'away'));
    Object.assign(manager, { update: away, monitor: away });
    expect(await rejectionOf(put(operator, 'failed'))).toBe('KT_UNAVAILABLE');
    Object.assign(manager, world.manager);
    expect((await put(operator, 'one')).version).toBe(1);
  });

  it('signs one value a version when a slow delivery ends after the next was bound', async () => {
    const world = await makeWorld({ mode });
    const store = kt.memoryStore();
    const away = () => Promise.reject(new ServiceError('KT_UNAVAILABLE', 'away'));
    const [other, failing] = [world.manager, { ...world.manager, update: away }].map((manager) =>
      operatorOf(world, manager, store),
    );
    async function update(message) {
      const response = await world.manager.update(message);
      await put(other, 'zero');
      await rejectionOf(put(failing, 'one'));
      return response;
    }
    await put(operatorOf(world, { ...world.manager, update }, store), 'zero');
    expect((await put(other, 'two')).version).toBe(2);
  });

  it('leaves an owner to monitor its own versions, though no reader has to', async () => {
    const world = await makeWorld({ mode });
    await world.tick();
    const [owner, reader] = [await world.put('a', 'zero'), await world.get('a')];
    const maps = [owner, reader].map(({ state }) => state.labels[0].entries);
    expect(maps).toEqual([[{ position: 2, version: 0 }], []]);
  });

  it('needs the leaf key of the configuration', async () => {
    const world = await makeWorld({ mode });
    const { vrfKey: thirdKey } = keysAndConfig();
    expect(codeOf(() => operatorOf({ ...world, thirdKey }, world.manager))).toBe('KEY_INVALID');
  });
});
