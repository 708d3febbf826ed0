// A log with a maximum lifetime, which would like its owner not to see what readers are given.
import { describe, expect, it } from 'vitest';
import { fromUtf8, utf8 } from '../../../protocol/bytes.js';
import { PolicyError } from '../../../protocol/errors.js';
import * as kt from '../../../protocol/kt/index.js';
import { rejectionOf } from '../../support/errors.js';
import { MODES, makeWorld } from '../../support/kt.js';
import { flipped } from '../../support/receipts.js';
import { freeLog, LABEL } from './free-log.js';

const SETTINGS = { reasonableMonitoringWindow: 500, maximumLifetime: 5000 };
const readByNumber = async (log) => fromUtf8((await log.get(kt.NEW_USER, 0)).value);
const accept = async (log) => kt.own(await log.get(), LABEL, 'restart');

describe('an owner who accepts a version, after an update that seemed to fail', () => {
  it('does not take "expired" for an answer while readers get a forgery', async () => {
    const log = await freeLog(SETTINGS);
    await log.add(0, { 0: 'evil' }, 7);
    await log.add(1000, {}, 4);
    await log.add(2000, { 0: 'mine' }, 2);
    await log.add(3000, { 0: 'mine' });
    expect(await readByNumber(log)).toBe('evil');
    const owner = await accept(log);
    const { search } = log.transport;
    log.transport.search = async (request) => {
      if (request.version === 0) throw new PolicyError('KT_VERSION_EXPIRED', 'expired');
      return search(request);
    };
    expect(await rejectionOf(log.monitor(owner))).toBe('KT_VERSION_HIDDEN');
  });

  it('finds a forgery in the entry that has truly expired', async () => {
    const log = await freeLog(SETTINGS);
    await log.add(0, { 0: 'evil' }, 7);
    await log.add(6000, { 0: 'mine' }, 4);
    await log.add(7000, { 0: 'mine' });
    expect(await rejectionOf(log.monitor(await accept(log)))).toBe('KT_VERSION_CHANGED');
  });
});

// Entries 15, 23, 27 and 29 are the frontier. Once 23 has expired, searches start there.
it.each([
  ['accepted when its first entry has expired', 5500, accept],
  ['accepted before that', 4000, accept],
  ['made by an update', 4000, (log) => log.put('mine')],
])('a forgery that waits behind the true version is found, for one %s', async (_, now, begin) => {
  const log = await freeLog(SETTINGS);
  await log.add(0, { 0: 'mine' }, 15);
  await log.add(1000, {}, 8);
  await log.add(2000, { 0: 'evil' }, 4);
  await log.add(3000, { 0: 'mine' });
  await log.add(now, { 0: 'mine' });
  const verdict = await rejectionOf(log.monitor(await begin(log)));
  await log.add(6500, { 0: 'mine' });
  // With the owner's own commitment, entry 27 does not hash to the log that the owner has seen.
  expect([await readByNumber(log), verdict]).toEqual(['evil', 'KT_INCONSISTENT']);
});

/** Version 0 of "alice" has expired, and version 1 has not. */
async function aged(mode) {
  const world = await makeWorld({ ...SETTINGS, mode });
  await world.put('alice', 'zero');
  await world.put('bob', 'zero');
  for (let ticks = 0; ticks < 6; ticks++) await world.tick(1000);
  await world.put('alice', 'one');
  return world;
}

const refusalOf = (world, version, state = kt.NEW_USER) =>
  world.connection.transport
    .search({ last: kt.lastOf(state), label: LABEL, version })
    .catch((error) => error);

function refusing(world, refusal) {
  const transport = { ...world.connection.transport, search: () => Promise.reject(refusal) };
  return (label, version, state = kt.NEW_USER) =>
    rejectionOf(kt.searchLabel({ ...world.connection, transport }, state, utf8(label), version));
}

it.each(MODES)(
  'an honest log proves an expiry, and passes monitoring, in %s mode',
  async (mode) => {
    const world = await aged(mode);
    expect(await rejectionOf(world.get('alice', kt.NEW_USER, 0))).toBe('KT_VERSION_EXPIRED');
    const owner = await world.monitor(kt.own(await world.get('bob'), utf8('bob'), 'restart'));
    await world.tick(1000);
    expect(await rejectionOf(world.monitor(owner))).toBe(null);
  },
);

it('a proof of expiry serves for no other version, label, time or log', async () => {
  const world = await aged();
  const verdict = refusing(world, await refusalOf(world, 0));
  expect(await verdict('alice', 0)).toBe('KT_VERSION_EXPIRED');
  expect(await verdict('alice', 1)).toBe('KT_PROOF_INVALID');
  expect(await verdict('alice', undefined)).toBe('KT_VERSION_HIDDEN');
  expect(await verdict('bob', 0)).toBe('KT_VRF_INVALID');
  world.time.now += 20_000;
  expect(await verdict('alice', 0)).toBe('KT_HEAD_STALE');

  const fork = await makeWorld(SETTINGS);
  const { state } = await fork.put('alice', 'other');
  world.time.now -= 20_000;
  const forked = refusing(world, await refusalOf(world, 0, state));
  expect(await forked('alice', 0, state)).toBe('KT_HEAD_INVALID');
});

it('a search that finds the version is no proof of its expiry, nor the reverse', async () => {
  const world = await aged();
  const { config } = world;
  const live = kt.encode(kt.ExpiryProof(config), await refusalOf(world, 1));
  expect(await refusing(world, new kt.ExpiryError('expired', live))('alice', 1)).toBe(
    'KT_VERSION_HIDDEN',
  );
  const proof = kt.decode(kt.ExpiryProof(config), (await refusalOf(world, 0)).proof, 'it');
  const response = { ...proof, opening: new Uint8Array(16), value: { value: utf8('zero') } };
  const verify = async () =>
    kt.verifySearch(config, kt.NEW_USER, { label: LABEL, version: 0 }, response, world.time.now);
  expect(await rejectionOf(verify())).toBe('KT_PROOF_INVALID');
});

it('no byte of a proof of expiry can change unnoticed', async () => {
  const world = await aged();
  const { proof } = await refusalOf(world, 0);
  for (let at = 0; at < proof.length; at += process.env.AIRLOCK_KT_RUNS ? 1 : 23) {
    const verdict = refusing(world, new kt.ExpiryError('expired', flipped(proof, at)));
    expect(await verdict('alice', 0), `byte ${at}`).toMatch(/^KT_(?!VERSION_EXPIRED)/);
  }
});
