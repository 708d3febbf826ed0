import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromUtf8, toHex, utf8 } from '../../../protocol/bytes.js';
import * as kt from '../../../protocol/kt/index.js';
import { logRoot } from '../../../protocol/kt/log-tree.js';
import { rejectionOf } from '../../support/errors.js';
import {
  ED25519,
  keysAndConfig,
  MODES,
  makeWorld,
  overWire,
  P256,
  START,
  seededBytes,
} from '../../support/kt.js';
import { makeModel } from './model.js';

/** Raise it for a longer search: AIRLOCK_KT_RUNS=500. */
const RUNS = Number(process.env.AIRLOCK_KT_RUNS ?? 0);

const label = fc.constantFrom('a', 'a', 'b', '');
const user = fc.nat(2);
const step = (kind, fields, weight) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});
const history = fc.record({
  reasonableMonitoringWindow: fc.constantFrom(0, 400, 1000, 1000, 10 * START),
  lifetime: fc.constantFrom(undefined, 1, 2000),
  steps: fc.array(
    fc.oneof(
      step('update', { user, label }, 4),
      step('batch', { labels: fc.array(label, { minLength: 2, maxLength: 4 }) }, 1),
      step('tick', { elapsed: fc.constantFrom(0, 1, 100, 399, 400, 1000, 2500) }, 5),
      step('greatest', { user, label }, 2),
      step('fixed', { user, label, pick: fc.nat(20) }, 4),
      step('monitor', { user }, 2),
      step('accept', { label }, 1),
    ),
    { minLength: 20, maxLength: 60, size: 'max' },
  ),
});

async function play(suite, mode, { reasonableMonitoringWindow, lifetime, steps }) {
  const maximumLifetime = lifetime && lifetime + reasonableMonitoringWindow;
  const settings = { suite, mode, reasonableMonitoringWindow, maximumLifetime };
  const world = await makeWorld(settings);
  const model = makeModel(world.config, keysAndConfig(settings).vrfKey);
  const openings = seededBytes('openings');
  const states = [kt.NEW_USER, kt.NEW_USER, kt.NEW_USER];
  const makers = new Map();
  model.add(START, []);

  const keep = (who, state) => {
    expect(toHex(logRoot(state.view))).toBe(model.root());
    states[who] = overWire(kt.UserState, state);
  };
  const change = (name, who) => {
    makers.set(name, [...(makers.get(name) ?? []), who]);
    return { label: name, value: `${name} ${makers.get(name).length}`, opening: openings(16) };
  };
  const signatureOf = async (name) => {
    const request = { last: undefined, label: utf8(name), version: undefined };
    return (await world.connection.transport.search(request)).value.prefix;
  };
  const rightmost = () => model.distinguished().at(-1) ?? -1;

  const actions = {
    async tick({ elapsed }) {
      await world.tick(elapsed);
      model.add(world.time.now, []);
    },
    async update({ user, label }) {
      const made = change(label, user);
      const result = await world.put(label, made.value, states[user]);
      model.add(world.time.now, [{ ...made, signature: await signatureOf(label) }]);
      expect(result.version).toBe(model.of(label).length - 1);
      expect(result.position).toBe(model.size() - 1);
      keep(user, result.state);
    },
    async batch({ labels }) {
      if (mode === 'thirdPartyManagement') return;
      const changes = labels.map((name) => change(name, 'the log'));
      await kt.append(
        world.log,
        changes.map((each) => ({ label: utf8(each.label), value: utf8(each.value) })),
      );
      await world.audit();
      model.add(world.time.now, changes);
    },
    async greatest({ user, label }) {
      const all = model.of(label);
      const search = world.get(label, states[user]);
      if (all.length === 0) return expect(await rejectionOf(search)).toBe('NOT_FOUND');
      const { version, value, settled, state } = await search;
      expect([version, fromUtf8(value)]).toEqual([all.length - 1, all.at(-1).value]);
      expect(settled).toBe(all.at(-1).position <= rightmost());
      keep(user, state);
    },
    async fixed({ user, label, pick }) {
      const version = pick % (model.of(label).length + 1);
      const wanted = model.of(label)[version];
      const search = world.get(label, states[user], version);
      if (!wanted) return expect(await rejectionOf(search)).toBe('NOT_FOUND');
      if (model.isExpired(wanted.position)) {
        return expect(await rejectionOf(search)).toBe('KT_VERSION_EXPIRED');
      }
      const { value, position, settled, state } = await search;
      expect([position, fromUtf8(value)]).toEqual([wanted.position, wanted.value]);
      expect(settled).toBe(wanted.position <= rightmost());
      keep(user, state);
    },
    async accept({ label }) {
      if (!maximumLifetime || !makers.has(label)) return;
      // A newcomer who takes over a label of any age must find nothing wrong in an honest log.
      const found = await world.get(label);
      await world.monitor(await world.monitor(kt.own(found, utf8(label), 'restart')));
    },
    async monitor({ user }) {
      const since = (all) => (all.includes(user) ? all.slice(all.indexOf(user)) : []);
      const invaded = [...makers.values()].some((all) => since(all).some((who) => who !== user));
      const monitoring = world.monitor(states[user]);
      if (invaded) return expect(await rejectionOf(monitoring)).toBe('KT_UNEXPECTED_VERSION');
      const state = await monitoring;
      for (const { entries, owner } of state.labels) {
        for (const { position } of entries) expect(position).toBeGreaterThan(rightmost());
        if (!owner) continue;
        const [{ position, version }] = owner.made;
        expect(owner.rightmost).toBe(Math.max(position - Math.sign(version), rightmost()));
      }
      keep(user, state);
    },
  };
  for (const each of steps) {
    // Half of the histories give each label one maker, so that owners have nothing to report.
    const exclusive = steps.length % 2 === 0;
    if (exclusive && each.kind === 'batch') continue;
    const owner = exclusive &&
      each.kind === 'update' && { user: ['a', 'b', ''].indexOf(each.label) };
    await actions[each.kind]({ ...each, ...owner });
  }
  const replayed = kt.auditPage(world.config, kt.NEW_AUDITOR, await kt.proveAudit(world.log, 0));
  expect(toHex(logRoot(replayed.at(-1).view))).toBe(model.root());
}

describe.each([ED25519, P256])('$name', (suite) => {
  it.each(MODES)('agrees with the naive model on random histories in %s mode', async (mode) => {
    const fast = suite === ED25519 && process.env.AIRLOCK_TEST_CRYPTO === 'native';
    await fc.assert(
      fc.asyncProperty(history, (generated) => play(suite, mode, generated)),
      { seed: 10 * suite.id + MODES.indexOf(mode), numRuns: RUNS || (fast ? 10 : 2) },
    );
  });
});
