// A log that never forks and proves everything truly, but whose entries are not what they should be.
import { describe, expect, it } from 'vitest';
import { fromUtf8 } from '../../../protocol/bytes.js';
import { PolicyError } from '../../../protocol/errors.js';
import * as kt from '../../../protocol/kt/index.js';
import { rejectionOf } from '../../support/errors.js';
import { freeLog, LABEL } from './free-log.js';

const believed = ({ value, settled }) => [fromUtf8(value), settled];

describe('what a reader believes without monitoring, the owner finds', () => {
  it.each(['an update', 'accepting a version'])(
    'in the entry where %s began its ownership',
    async (how) => {
      const log = await freeLog();
      const old = { 0: 'a', 1: 'b' };
      await log.add(0, old, 3);
      await log.add(1, old);
      await log.add(1, { 0: 'evil', 2: 'mine' });
      const owner =
        how === 'an update' ? await log.put('mine') : kt.own(await log.get(), LABEL, 'restart');
      await log.add(1000, { 0: 'evil' });
      expect(believed(await log.get())).toEqual(['evil', true]);
      await log.add(1000, { ...old, 2: 'mine' });
      expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_HIDDEN');
    },
  );

  it('in entries older than the label', async () => {
    const log = await freeLog();
    await log.add(0, { 0: 'evil' }, 7);
    await log.add(1000, {}, 4);
    await log.add(1000, { 0: 'mine' });
    const owner = await log.put('mine');
    await log.add(2000, { 0: 'mine' });
    expect(believed(await log.get(kt.NEW_USER, 0))).toEqual(['evil', true]);
    expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_CHANGED');
  });

  it.each([
    ['at once', 'KT_VERSION_HIDDEN'],
    ['after the update', 'KT_VERSION_CHANGED'],
  ])('in entries older than the label, if the log claims an expiry %s', async (when, code) => {
    const log = await freeLog({ reasonableMonitoringWindow: 500, maximumLifetime: 100_000 });
    await log.add(0, { 0: 'evil' }, 7);
    await log.add(1000, {}, 4);
    await log.add(1000, { 0: 'mine' });
    expect(believed(await log.get(kt.NEW_USER, 0))).toEqual(['evil', true]);

    const { search } = log.transport;
    let lying = when === 'at once';
    log.transport.search = async (request) => {
      if (lying && request.version === 0) throw new PolicyError('KT_VERSION_EXPIRED', 'expired');
      return search(request);
    };
    const monitored = log.put('mine').then((owner) => {
      lying = true;
      return log.monitor(owner);
    });
    expect(await rejectionOf(monitored)).toBe(code);
  });

  it('in old entries that hold a version which it makes later', async () => {
    const log = await freeLog();
    await log.add(0, { 0: 'a', 1: 'evil' }, 7);
    await log.add(1000, {}, 2);
    await log.add(1000, { 0: 'a' });
    let owner = await log.monitor(await log.put('a'));
    await log.add(1000, { 0: 'a', 1: 'b' });
    owner = await log.put('b', owner);
    expect(believed(await log.get(kt.NEW_USER, 1))).toEqual(['evil', true]);
    expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_CHANGED');
  });

  it.each([
    ['has lost its newest version', { 0: 'a' }],
    ['has lost the label', {}],
  ])('in a distinguished entry that %s', async (_, crooked) => {
    const log = await freeLog({ reasonableMonitoringWindow: 0 });
    await log.add(0, { 0: 'a' });
    let owner = await log.put('a');
    await log.add(0, { 0: 'a', 1: 'b' }, 2);
    owner = await log.put('b', owner);
    await log.add(0, crooked);
    await log.add(0, { 0: 'a', 1: 'b' }, 3);
    expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_MISSING');
  });
});

it('an owner finds a label that is gone from the very next distinguished entry', async () => {
  const log = await freeLog({ reasonableMonitoringWindow: 0 });
  await log.add(0, { 0: 'a' });
  const owner = await log.put('a');
  for (const versions of [{}, { 0: 'a' }]) await log.add(0, versions);
  expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_MISSING');
});

it('an owner finds a version that comes, goes and comes again', async () => {
  const log = await freeLog({ reasonableMonitoringWindow: 0 });
  await log.add(0, { 0: 'a' });
  const first = await log.put('a');
  for (const versions of [{ 0: 'a', 1: 'b' }, { 0: 'a' }, { 0: 'a', 1: 'b' }])
    await log.add(0, versions);
  expect(await rejectionOf(log.monitor(await log.put('b', first)))).toBe('KT_VERSION_MISSING');
});

it('an owner refuses a version that stood in the log before it was made', async () => {
  const log = await freeLog();
  await log.add(0, { 0: 'a' });
  const owner = await log.put('a');
  await log.add(1000, { 0: 'a', 1: 'b' });
  const { state } = await log.get(owner, 0);
  expect(await rejectionOf(log.put('b', state))).toBe('KT_VERSION_MISSING');
});

it.each([0, undefined])('a search for version %s fails if no entry holds it', async (version) => {
  const log = await freeLog();
  await log.add(0, {}, 2);
  const search = log.get(kt.NEW_USER, version);
  await expect(search).rejects.toThrow('log entry 2 should hold version 0');
});

it("a reader's monitoring looks up each version of the ladder again in each entry", async () => {
  const log = await freeLog();
  await log.add(0, { 0: 'a' }, 7);
  await log.add(0, { 0: 'a', 1: 'b' });
  const { state } = await log.get();
  await log.add(0, { 0: 'a', 1: 'b' });
  await log.add(0, { 1: 'b' }, 2);
  expect(await rejectionOf(log.monitor(state))).toBe('KT_VERSION_MISSING');
});
