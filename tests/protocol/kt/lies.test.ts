// A directory that holds all of its own keys and lies.
import { describe, expect, it } from 'vitest';
import { utf8 } from '../../../protocol/bytes.js';
import { PolicyError } from '../../../protocol/errors.js';
import { auditorTreeHeadTbs, commit } from '../../../protocol/kt/computations.js';
import * as kt from '../../../protocol/kt/index.js';
import { logRoot } from '../../../protocol/kt/log-tree.js';
import { rejectionOf } from '../../support/errors.js';
import { ED25519, MODES, makeWorld, P256 } from '../../support/kt.js';
import { flipped } from '../../support/receipts.js';
import {
  appendForged,
  claimGreatest,
  deepFreeze,
  forceAuditorHead,
  forgetNewest,
  rewriteVersion,
  tampering,
} from './liar.js';

const ALICE = utf8('alice');

/** Alice owns a label with three versions, and Bob has read the first. */
async function story(settings) {
  const world = await makeWorld(settings);
  let alice = (await world.put('alice', 'zero')).state;
  await world.put('carol', 'other');
  const bob = (await world.get('alice')).state;
  for (const value of ['one', 'two']) {
    await world.tick(10);
    alice = (await world.put('alice', value, alice)).state;
  }
  return { world, alice, bob };
}

/** The code with which an operation fails. Any write to the state would throw instead. */
async function caught(state, operation) {
  const before = kt.encode(kt.UserState, state);
  const code = await rejectionOf(operation(deepFreeze(state)));
  expect(kt.encode(kt.UserState, state)).toEqual(before);
  return code;
}

const searching = (world, change, version) => (state) =>
  kt.searchLabel(tampering(world.connection, 'search', change), state, ALICE, version);

describe('hiding the newest version', () => {
  it.each([ED25519, P256])('fails where the tree still holds it ($name)', async (suite) => {
    const { world } = await story({ suite, reasonableMonitoringWindow: 0 });
    const lie = await claimGreatest(world, ALICE, 1);
    const told = (response) => Object.assign(response, lie);
    expect(await caught(kt.NEW_USER, searching(world, told))).toBe('KT_VERSION_HIDDEN');
    // A denial hashes to a prefix tree that the log has never signed.
    const { results } = lie.search.prefixProofs.at(-1);
    results.push({ type: 'nonInclusionParent', depth: results.pop().depth });
    expect(await caught(kt.NEW_USER, searching(world, told))).toBe('KT_HEAD_INVALID');
  });

  it('by dropping it from the tree is caught by its owner, its readers and an auditor', async () => {
    const { world, alice } = await story();
    const reader = (await world.get('alice')).state;
    expect(reader.labels[0].entries).toEqual([{ position: 6, version: 2 }]);
    await forgetNewest(world, ALICE);
    await appendForged(world, { prefixRootOf: 5 });
    // A newcomer cannot tell, which is why the others monitor.
    expect((await world.get('alice')).version).toBe(1);
    expect(await caught(alice, world.monitor)).toBe('KT_VERSION_HIDDEN');
    expect(await caught(reader, searching(world))).toBe('KT_VERSION_HIDDEN');
    const audit = kt.proveAudit(world.log, 0);
    const replay = audit.then((page) => kt.auditPage(world.config, kt.NEW_AUDITOR, page));
    expect(await rejectionOf(replay)).toBe('KT_INCONSISTENT');
  });

  it('from one distinguished entry only is caught by monitoring', async () => {
    const { world, alice } = await story();
    const reader = (await world.get('alice')).state;
    await appendForged(world, { prefixRootOf: 5 });
    await appendForged(world, { prefixRootOf: 6, timestamp: world.time.now + 1000 });
    await appendForged(world, { prefixRootOf: 6, timestamp: world.time.now + 1000 });
    expect(await caught(reader, world.monitor)).toBe('KT_VERSION_MISSING');
    expect(await caught(alice, world.monitor)).toBe('KT_VERSION_MISSING');
  });

  it('by denying the whole label is caught by anyone who has read it', async () => {
    const { bob } = await story();
    const empty = await makeWorld();
    for (let count = 0; count < 4; count++) await empty.tick();
    expect(await caught(bob, searching(empty))).toBe('KT_VERSION_HIDDEN');
  });

  it('by answering an update with the version before is caught', async () => {
    const { world, alice } = await story();
    const { transport } = world.connection;
    const update = ({ last, label }) => transport.search({ last, label, version: undefined });
    const connection = { ...world.connection, transport: { update } };
    const again = (state) => kt.updateLabel(connection, state, ALICE, utf8('two'));
    expect(await caught(alice, again)).toBe('KT_VERSION_MISSING');
  });
});

describe('changing an old version', () => {
  it('fails if only the value changes', async () => {
    const { world, bob } = await story();
    const swap = (response) => Object.assign(response.value, { value: utf8('evil') });
    expect(await caught(bob, searching(world, swap, 1))).toBe('KT_VALUE_INVALID');
  });

  it('fails if the commitment changes with it', async () => {
    const { world } = await story();
    const swap = (response) => {
      response.value.value = utf8('evil');
      const { opening, value, binaryLadder } = response;
      binaryLadder[1].commitment = commit(world.config, opening, ALICE, value);
    };
    expect(await caught(kt.NEW_USER, searching(world, swap, 1))).toBe('KT_HEAD_INVALID');
  });

  it('in newly signed entries is caught by those who saw it', async () => {
    const { world, alice, bob } = await story();
    await rewriteVersion(world, ALICE, 0, utf8('evil'));
    expect(await caught(bob, searching(world))).toBe('KT_VERSION_CHANGED');
    expect(await caught(alice, world.monitor)).toBe('KT_VERSION_CHANGED');
    // The search passes through an old entry and a new one, and no commitment fits both.
    expect(await caught(kt.NEW_USER, searching(world, undefined, 0))).toBe('KT_HEAD_INVALID');
  });

  it("is caught without the service operator's signature when a manager does it", async () => {
    const { world } = await story({ mode: 'thirdPartyManagement' });
    await rewriteVersion(world, ALICE, 2, utf8('evil'));
    const direct = { connection: { ...world.connection, transport: world.manager } };
    expect(await caught(kt.NEW_USER, searching(direct))).toBe('KT_VALUE_INVALID');
  });
});

describe.each(MODES)('in %s mode', (mode) => {
  it('a fork is caught, whether shorter, as long or longer', async () => {
    const { alice } = await story({ mode });
    const fork = await makeWorld({ mode });
    await fork.put('alice', 'evil');
    const search = (state) => fork.get('alice', state);
    expect(await caught(alice, search)).toBe('KT_INCONSISTENT');
    for (const value of ['1', '2', '3', '4', '5']) await fork.put('alice', value);
    expect(await caught(alice, search)).toBe('KT_INCONSISTENT');
    await fork.tick(20);
    expect(await caught(alice, search)).toBe('KT_HEAD_INVALID');
    expect(await caught(alice, fork.monitor)).toBe('KT_HEAD_INVALID');
  });

  it('an older head is caught', async () => {
    const { world, bob } = await story({ mode });
    const request = { last: undefined, label: ALICE, version: undefined };
    const old = await world.connection.transport.search(request, bob.view.size);
    const replay = (response) => Object.assign(response, old);
    expect(await caught(bob, searching(world, replay))).toBe('KT_INCONSISTENT');
  });

  it('a stale head is refused, new or repeated, and so is one from the future', async () => {
    const { world, alice, bob } = await story({ mode });
    world.time.now += world.config.maxBehind;
    expect(await caught(bob, searching(world))).toBe(null);
    world.time.now += 1;
    expect(await caught(bob, searching(world))).toBe('KT_HEAD_STALE');
    expect(await caught(alice, searching(world))).toBe('KT_HEAD_STALE');
    expect(await caught(alice, world.monitor)).toBe('KT_HEAD_STALE');
    await world.tick();
    world.time.now -= world.config.maxAhead;
    expect(await caught(bob, searching(world))).toBe(null);
    world.time.now -= 1;
    expect(await caught(bob, searching(world))).toBe('KT_HEAD_IN_FUTURE');
  });
});

it('time that moves backwards is caught by old users, new users and an auditor', async () => {
  const { world, alice } = await story();
  await world.tick(5);
  await appendForged(world, { timestamp: world.time.now - 1 });
  expect(await caught(alice, searching(world))).toBe('KT_TIME_REVERSED');
  expect(await caught(kt.NEW_USER, searching(world))).toBe('KT_TIME_REVERSED');
  const audit = kt.proveAudit(world.log, 0);
  const replay = audit.then((page) => kt.auditPage(world.config, kt.NEW_AUDITOR, page));
  expect(await rejectionOf(replay)).toBe('KT_TIME_REVERSED');
});

it.each([ED25519, P256])('a bad VRF proof is caught ($name)', async (suite) => {
  const { world, bob } = await story({ suite });
  const lies = [
    (ladder) => Object.assign(ladder[3], { proof: flipped(ladder[3].proof, 40) }),
    (ladder) => Object.assign(ladder[2], { proof: ladder[1].proof }),
    (ladder) => Object.assign(ladder[0], { proof: world.log.vrfProof(utf8('carol'), 0).proof }),
  ];
  for (const lie of lies) {
    const change = ({ binaryLadder }) => lie(binaryLadder);
    expect(await caught(bob, searching(world, change))).toBe('KT_VRF_INVALID');
  }
});

describe('an extra or missing element', () => {
  const listsOf = (proof) => [
    proof.timestamps,
    proof.prefixProofs,
    proof.prefixRoots,
    proof.inclusion,
    ...proof.prefixProofs.flatMap(({ results, elements }) => [results, elements]),
  ];
  const edits = [(list) => list.pop(), (list) => list.push(list.at(-1))];

  async function eachEdit(world, name, lists, state, operation) {
    let count = 1;
    for (let index = 0; index < count; index++) {
      for (const edit of edits) {
        const connection = tampering(world.connection, name, (response) => {
          count = lists(response).length;
          expect(lists(response)[index]).not.toEqual([]);
          edit(lists(response)[index]);
        });
        const code = await caught(state, (frozen) => operation(connection, frozen));
        expect(code, `list ${index}`).toBe('KT_PROOF_INVALID');
      }
    }
  }

  it.each([undefined, 1])('is caught in a search for version %s', async (version) => {
    const { world, bob } = await story();
    for (const elapsed of [1000, 0, 1000, 0, 0, 0, 0, 0]) await world.tick(elapsed);
    const lists = (response) => [response.binaryLadder, ...listsOf(response.search)];
    const search = (connection, state) => kt.searchLabel(connection, state, ALICE, version);
    await eachEdit(world, 'search', lists, bob, search);
  });

  it('is caught in monitoring', async () => {
    const { world, alice } = await story();
    for (const elapsed of [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]) await world.tick(elapsed);
    const { label, entries, owner } = alice.labels[0];
    const request = { last: 7, labels: [{ label, entries, rightmost: owner.rightmost }] };
    const monitor = async ({ config, transport, clock }, state) => {
      const response = await transport.monitor(request);
      const { unfinished } = kt.verifyMonitor(config, state, request, response, clock());
      expect(unfinished).toEqual([]);
    };
    expect(await caught(alice, (state) => monitor(world.connection, state))).toBe(null);
    const lists = ({ labelVersions, monitor }) => [
      labelVersions,
      ...labelVersions,
      ...listsOf(monitor),
    ];
    await eachEdit(world, 'monitor', lists, alice, monitor);
  });
});

it('two prefix trees for one log entry are caught', async () => {
  const world = await makeWorld();
  const changes = ['0', '1', '2', '3'].map((value) => ({ label: ALICE, value: utf8(value) }));
  await kt.append(world.log, changes);
  // The ladder for version 2 ends at version 3, so the entry gets a second proof. The first is
  // forged, and the second would lead to the signed root.
  const forge = ({ binaryLadder: [first] }) => {
    first.commitment = flipped(first.commitment, 0);
  };
  expect(await caught(kt.NEW_USER, searching(world, undefined, 2))).toBe(null);
  expect(await caught(kt.NEW_USER, searching(world, forge, 2))).toBe('KT_PROOF_INVALID');
});

it.each([
  ['repeats a head that the user never had', { fullTreeHead: { type: 'same' } }, 'KT_HEAD_INVALID'],
  ['names no greatest version', { version: undefined }, 'KT_PROOF_INVALID'],
  ['names a version that was not asked for', { version: 2 }, 'KT_PROOF_INVALID', 1],
])('a response that %s is caught', async (_, fields, code, version) => {
  const { world } = await story();
  const change = (response) => Object.assign(response, fields);
  expect(await caught(kt.NEW_USER, searching(world, change, version))).toBe(code);
});

it('a commitment that no lookup proves is caught', async () => {
  const { world, bob } = await story();
  const plant = ({ binaryLadder }) => binaryLadder[2].commitment.fill(1);
  expect(await caught(bob, searching(world, plant))).toBe('KT_PROOF_INVALID');
});

describe('an auditor', () => {
  const mode = 'thirdPartyAuditing';

  it('that lags is tolerated up to the limit and no further', async () => {
    const { world, bob } = await story({ mode });
    const unaudited = (elapsed) => {
      world.time.now += elapsed;
      return kt.append(world.log, []);
    };
    await unaudited(world.config.maxAuditorLag);
    expect(await caught(bob, searching(world))).toBe(null);
    await unaudited(1);
    expect(await caught(bob, searching(world))).toBe('KT_AUDITOR_LAGGING');
    await world.audit();
    expect(await caught(bob, searching(world))).toBe(null);
  });

  it('whose head is altered, from a fork or ahead of the log is caught', async () => {
    const { world, bob } = await story({ mode });
    const fork = await makeWorld({ mode });
    for (let count = 0; count < 6; count++) await fork.tick(1);
    const signer = world.config.suite.signer(world.thirdKey);
    const postdated = (head) => {
      head.timestamp += 1;
      const root = logRoot(world.auditor.view);
      head.signature = signer.sign(auditorTreeHeadTbs(world.config, head, root));
    };
    const lies = [
      (head) => Object.assign(head, { timestamp: head.timestamp - 1 }),
      (head) => Object.assign(head, { treeSize: head.treeSize + 1 }),
      (head) => Object.assign(head, { treeSize: 0 }),
      (head) => Object.assign(head, kt.signAuditorHead(world.config, fork.auditor, signer)),
      postdated,
    ];
    for (const lie of lies) {
      const change = ({ fullTreeHead }) => lie(fullTreeHead.auditorTreeHead);
      expect(await caught(bob, searching(world, change))).toBe('KT_AUDITOR_INVALID');
    }
  });

  it("that started after the user's last head is caught, and an honest log gives no such head", async () => {
    const settings = { mode, auditorStartPos: 3 };
    const late = await makeWorld(settings);
    expect(await rejectionOf(late.put('alice', 'zero'))).toBe('KT_UNAVAILABLE');
    await kt.append(late.log, [{ label: ALICE, value: ALICE }]);
    await forceAuditorHead(late);
    const early = (await late.get('alice')).state;
    await late.tick();
    const { state } = await late.get('alice');
    await late.tick();
    expect(await caught(early, searching(late))).toBe('KT_AUDITOR_INVALID');
    expect(await caught(state, searching(late))).toBe(null);
  });
});

it('a version that its owner did not make is reported, also between two of their own', async () => {
  const { world, alice } = await story();
  await world.put('alice', 'evil');
  expect(await caught(alice, world.monitor)).toBe('KT_UNEXPECTED_VERSION');
  await world.tick(1000);
  const { label, owner } = alice.labels[0];
  const request = { last: 7, labels: [{ label, entries: [], rightmost: owner.rightmost }] };
  const monitorOnly = async (state) => {
    const response = await world.connection.transport.monitor(request);
    return kt.verifyMonitor(world.config, state, request, response, world.time.now);
  };
  expect(await caught(alice, monitorOnly)).toBe('KT_UNEXPECTED_VERSION');
  const later = await world.put('alice', 'four', alice);
  expect(await caught(later.state, world.monitor)).toBe('KT_UNEXPECTED_VERSION');
  const accepted = kt.own(await world.get('alice', later.state), ALICE, 'restart');
  expect(await caught(accepted, world.monitor)).toBe(null);
});

it('verifyMonitor alone reports a version that no distinguished entry has as its greatest', async () => {
  const { world, alice } = await story();
  await world.put('alice', 'evil');
  const { state } = await world.put('alice', 'four', alice);
  const request = { last: 9, labels: [{ label: ALICE, entries: [], rightmost: 7 }] };
  const response = await world.connection.transport.monitor(request);
  const verify = async (frozen) =>
    kt.verifyMonitor(world.config, frozen, request, response, world.time.now);
  expect(await caught(state, verify)).toBe('KT_UNEXPECTED_VERSION');
});

it('a conditional update that is stored as another version is caught', async () => {
  const { world } = await story();
  const connection = tampering(world.connection, 'update');
  const first = (state) => kt.updateLabel(connection, state, ALICE, ALICE, 0);
  expect(await caught(kt.NEW_USER, first)).toBe('KT_INCONSISTENT');
});

it.each([
  [undefined, 1, 'KT_VERSION_HIDDEN'],
  [5000, undefined, 'KT_VERSION_HIDDEN'],
  [5000, 1, 'KT_VERSION_HIDDEN'],
])(
  'with a lifetime of %s, a bare "version %s has expired" gives %s',
  async (maximumLifetime, version, code) => {
    const { world, bob } = await story({ maximumLifetime });
    const plead = () => {
      throw new PolicyError('KT_VERSION_EXPIRED', 'it has expired');
    };
    expect(await caught(bob, searching(world, plead, version))).toBe(code);
  },
);

it('an entry that is dated after one to its right is caught', async () => {
  const { world } = await story();
  const postdate = ({ search }) => search.timestamps.push(search.timestamps.pop() + 1000);
  expect(await caught(kt.NEW_USER, searching(world, postdate, 0))).toBe('KT_TIME_REVERSED');
});

it('a proof inside a retained subtree must lead to the retained head', async () => {
  const { world, alice } = await story();
  // With the same head there is no signature, so nothing else authenticates this element.
  const alter = ({ fullTreeHead, search: { inclusion } }) => {
    expect(fullTreeHead.type).toBe('same');
    inclusion[0] = flipped(inclusion[0]);
  };
  expect(await caught(alice, searching(world, alter, 0))).toBe('KT_INCONSISTENT');
});

it('no single byte of a response can change unnoticed', async () => {
  const { world, bob } = await story({ mode: 'thirdPartyAuditing' });
  await world.tick(1000);
  await kt.append(world.log, []);
  const request = { last: bob.view.size, label: ALICE, version: 1 };
  const codec = kt.SearchResponse(world.config);
  const bytes = kt.encode(codec, await world.connection.transport.search(request));
  const verdict = async (changed) =>
    kt.verifySearch(world.config, bob, request, kt.decode(codec, changed, 'it'), world.time.now);
  expect(await rejectionOf(verdict(bytes))).toBe(null);
  const stride = process.env.AIRLOCK_KT_RUNS ? 1 : 11;
  for (let at = 0; at < bytes.length; at += stride) {
    expect(await rejectionOf(verdict(flipped(bytes, at))), `byte ${at}`).toMatch(/^KT_/);
  }
});
