import { expect, it } from 'vitest';
import { fromUtf8, utf8 } from '../../../protocol/bytes.js';
import * as kt from '../../../protocol/kt/index.js';
import { codeOf, rejectionOf } from '../../support/errors.js';
import { keysAndConfig, makeWorld } from '../../support/kt.js';

const label = utf8('a');

it('gives concurrent updates of one label a version each, with a proof that verifies', async () => {
  const world = await makeWorld();
  const results = await Promise.all(['w', 'x', 'y', 'z'].map((value) => world.put('a', value)));
  expect(results.map(({ version }) => version).sort()).toEqual([0, 1, 2, 3]);
});

it('writes only one path of the prefix tree for an update, and none for a fresh head', async () => {
  const world = await makeWorld();
  const { store } = world.log;
  const many = Array.from({ length: 255 }, (_, index) => ({
    label: utf8(`${index}`),
    value: label,
  }));
  const random = world.log.random;
  await kt.append({ ...world.log, searchKey: () => random(32) }, many);
  async function writesOf(changes) {
    let count = 0;
    const counted = (inner) => ({ ...inner, put: (...pair) => inner.put(...pair, count++) });
    const transact = (work) => store.transact((inner) => work(counted(inner)));
    await kt.append({ ...world.log, store: { ...store, transact } }, changes);
    return count;
  }
  expect(await writesOf([])).toBe(4);
  expect(await writesOf([{ label, value: label }])).toBeLessThan(30);
  expect(await rejectionOf(kt.append(world.log, [...many, many[0]]))).toBe('TOO_LARGE');
});

it('adds a fresh head only when the last has aged, and never goes back in time', async () => {
  const world = await makeWorld();
  const { timestamp } = await world.put('a', 'zero');
  world.time.now += 99;
  expect(await kt.keepFresh(world.log, 100)).toBe(false);
  world.time.now += 1;
  expect(await kt.keepFresh(world.log, 100)).toBe(true);
  world.time.now -= 500;
  expect((await world.put('a', 'one')).timestamp).toBe(timestamp + 100);
});

it('proves against an earlier size as it did then', async () => {
  const world = await makeWorld({ mode: 'thirdPartyAuditing' });
  await world.put('a', 'zero');
  const { transport } = world.connection;
  const request = { last: undefined, label, version: undefined };
  const then = await transport.search(request);
  await world.put('a', 'one');
  expect(await transport.search(request, 2)).toEqual(then);
  expect(await rejectionOf(transport.search(request, 4))).toBe('BAD_REQUEST');
});

it('pages an owner through hundreds of distinguished entries', async () => {
  const world = await makeWorld({ reasonableMonitoringWindow: 0 });
  const { state } = await world.put('a', 'zero');
  const unsigned = { ...world.log, signer: { sign: () => label } };
  for (let count = 0; count < 299; count++) await kt.append(unsigned, []);
  await world.tick();
  expect((await world.monitor(state)).labels[0].owner.rightmost).toBe(301);
});

it('monitors a long map in parts, down to the entries that remain', async () => {
  const world = await makeWorld();
  for (let count = 0; count < 15; count++) await world.tick();
  let state = kt.NEW_USER;
  for (let count = 0; count < 11; count++) ({ state } = await world.put('a', `${count}`, state));
  expect(state.labels[0].entries).toHaveLength(11);
  state = await world.monitor(state);
  expect(state.labels[0].entries.map(({ position }) => position)).toEqual([23, 25, 26]);
  await world.tick(1000);
  await world.tick(1000);
  expect((await world.monitor(state)).labels[0].entries).toEqual([]);
  expect(fromUtf8((await world.get('a', state, 9)).value)).toBe('9');
});

it('validates a monitor request', async () => {
  const world = await makeWorld();
  for (const step of ['tick', 'tick', 'tick', 'put', 'tick', 'put', 'tick', 'tick']) {
    await (step === 'put' ? world.put('a', 'value') : world.tick());
  }
  const entry = (position, version) => ({ position, version });
  const ask = (...labels) =>
    rejectionOf(
      world.connection.transport.monitor({
        last: undefined,
        labels: labels.map((each) => ({ label, entries: [], ...each })),
      }),
    );
  expect(await ask({ entries: [entry(5, 0), entry(6, 1)] })).toBe(null);
  for (const rightmost of [3, 4, 5, 6, 7]) expect(await ask({ rightmost })).toBe(null);
  const refused = [
    [{}, {}],
    [{ entries: [entry(6, 1), entry(5, 0)] }],
    [{ entries: [entry(4, 0), entry(5, 0)] }],
    [{ entries: [entry(6, 0)] }],
    [{ entries: [entry(7, 2)] }],
    [{ rightmost: 1 }],
    [{ rightmost: 8 }],
    [{ rightmost: 9 }],
    [{ label: utf8('b'), rightmost: 7 }],
  ];
  for (const labels of refused) expect(await ask(...labels)).toBe('BAD_REQUEST');
});

it("takes the draft's other first `rightmost`: the last distinguished entry before the label", async () => {
  const world = await makeWorld();
  for (let count = 0; count < 5; count++) await world.tick();
  const { state } = await world.put('a', 'zero');
  await world.tick(1000);
  const request = { last: 7, labels: [{ label, entries: [], rightmost: 3 }] };
  const response = await world.connection.transport.monitor(request);
  const result = kt.verifyMonitor(world.config, state, request, response, world.time.now);
  expect(result.state.labels[0].owner.rightmost).toBe(7);
});

it('cannot verify the monitoring of a version that the state has never seen', async () => {
  const world = await makeWorld();
  await world.tick();
  await world.put('a', 'zero');
  await world.tick();
  const request = { labels: [{ label, entries: [{ position: 2, version: 0 }] }] };
  const response = await world.connection.transport.monitor(request);
  const verify = () =>
    kt.verifyMonitor(world.config, kt.NEW_USER, request, response, world.time.now);
  expect(codeOf(verify)).toBe('STATE_INVALID');
});

it('refuses to monitor versions that fall as their positions rise', async () => {
  const world = await makeWorld();
  for (let count = 0; count < 7; count++) await world.tick();
  for (const value of ['zero', 'one']) await world.put('a', value);
  for (let count = 0; count < 6; count++) await world.tick();
  const entries = [
    { position: 9, version: 1 },
    { position: 11, version: 0 },
  ];
  const asked = world.connection.transport.monitor({ labels: [{ label, entries }] });
  await expect(asked).rejects.toThrow('must rise');
});

it('refuses a request with a head of size 0, or whose proof would not fit', async () => {
  const world = await makeWorld();
  const { transport } = world.connection;
  const labels = Array.from({ length: 130 }, (_, index) => utf8(`${index}`));
  const random = world.log.random;
  for (let count = 0; count < 7; count++) await world.tick();
  await kt.append(
    { ...world.log, searchKey: () => random(32) },
    labels.map((each) => ({ label: each, value: label })),
  );
  for (let count = 0; count < 3; count++) await world.tick();
  const entries = [{ position: 8, version: 0 }];
  const monitor = (last, some) =>
    rejectionOf(
      transport.monitor({ last, labels: some.map((each) => ({ label: each, entries })) }),
    );
  expect(await monitor(undefined, labels.slice(0, 127))).toBe(null);
  expect(await monitor(undefined, labels)).toBe('TOO_LARGE');
  expect(await monitor(0, [])).toBe('BAD_REQUEST');
});

it('refuses a lifetime that is not longer than the window', () => {
  const open = (maximumLifetime) => codeOf(() => kt.openLog(keysAndConfig({ maximumLifetime })));
  expect([0, 1000, 1001].map(open)).toEqual(['CONFIG_INVALID', 'CONFIG_INVALID', null]);
});

it('refuses other keys, another configuration and a damaged store', async () => {
  const { log, config, put } = await makeWorld();
  await put('a', 'zero');
  const keys = keysAndConfig();
  expect(codeOf(() => kt.openLog({ ...keys, vrfKey: keys.thirdKey }))).toBe('KEY_INVALID');
  expect(codeOf(() => kt.openLog({ ...keys, signatureKey: keys.thirdKey }))).toBe('KEY_INVALID');
  const search = (changed) =>
    rejectionOf(kt.logService({ ...log, ...changed }).search({ label, version: 0 }));
  expect(await search({ config: { ...config, maxAhead: 1 } })).toBe('CONFIG_INVALID');
  for (const damage of [undefined, label]) {
    const get = async (key) => (key[0] === 'p'.charCodeAt(0) ? damage : log.store.get(key));
    expect(await search({ store: { get } })).toBe('STORE_FAILED');
  }
});
