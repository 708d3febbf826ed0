import fc from 'fast-check';
import { afterAll, beforeEach, expect, it } from 'vitest';
import { advance, carryForward } from '../../../client/log/follow.js';
import { createLogFollower } from '../../../client/log/follower.js';
import { logSource } from '../../../client/log/source.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { verifyCheckpoint } from '../../../protocol/checkpoint.js';
import { ed25519Signer, sha256 } from '../../../protocol/crypto/index.js';
import { hasPeak, verifyInclusionReceipt } from '../../../protocol/mmr/inclusion-receipt.js';
import { cheatingRelay } from '../../support/cheat.js';
import { codeOf, rejectionOf } from '../../support/errors.js';
import { logSigner, trust } from '../../support/proofs.js';
import { filled } from '../../support/receipts.js';
import { entriesNamed } from '../../support/store-contract.js';

const relay = await cheatingRelay(logSigner);
const log = logSource(relay.url);
const keys = [logSigner];
const entries = entriesNamed(40);
const forkedAt = (number, length) => entries.slice(0, length).with(number, utf8('forged'));
afterAll(relay.close);
beforeEach(() => Object.assign(relay, { edit: (_, reply) => reply }));

async function followerAt(length) {
  const follower = createLogFollower({ url: relay.serve(entries.slice(0, length)), trust });
  await follower.update();
  return follower;
}

it('follows a log that grows, from nothing and from a saved state', async () => {
  const follower = await followerAt(0);
  for (const length of [1, 1, 4, 11]) {
    relay.serve(entries.slice(0, length));
    await Promise.all([follower.update(), follower.update()]);
  }
  const resumed = createLogFollower({ url: relay.serve(entries), trust, state: follower.state() });
  await resumed.update();
  expect([follower, resumed].map((one) => JSON.parse(one.state()).entries)).toEqual(['11', '40']);
});

it('catches any fork with two signed checkpoints of one size, and keeps its state', async () => {
  const sizes = fc.tuple(fc.nat(19), fc.nat(9), fc.nat(10));
  await fc.assert(
    fc.asyncProperty(sizes, async ([changed, after, growth]) => {
      const follower = await followerAt(changed + after + 1);
      const state = follower.state();
      relay.serve(forkedAt(changed, changed + after + 1 + growth));
      const { code, conflict } = await follower.update().catch((error) => error);
      const [known, rival] = [conflict.known, conflict.rival].map((one) =>
        verifyCheckpoint(one, keys),
      );
      expect([code, rival.size, follower.state()]).toEqual(['LOG_FORKED', known.size, state]);
      expect(rival.peaks.map(toHex)).not.toEqual(known.peaks.map(toHex));
    }),
    { numRuns: 25 },
  );
});

it('catches a rollback', async () => {
  const follower = await followerAt(9);
  relay.serve(entries.slice(0, 8));
  expect(await rejectionOf(follower.update())).toBe('LOG_ROLLED_BACK');
});

it("catches a forked checkpoint that comes with the honest log's consistency receipt", async () => {
  const follower = await followerAt(4);
  relay.serve(entries.slice(0, 8));
  const body = await log.get('/log/consistency?from=7&to=15');
  relay.serve(forkedAt(6, 8));
  relay.edit = (path, reply) => (path.includes('from=7') ? { ...reply, body } : reply);
  expect(await rejectionOf(follower.update())).toBe('LOG_FORKED');
});

it('refuses a state that is damaged or of another log', async () => {
  const state = (await followerAt(3)).state();
  const other = { ...trust, logKeys: [ed25519Signer(filled(32, 98))] };
  for (const options of [{ state: '' }, { state: state.slice(0, -9) }, { state, trust: other }])
    expect(codeOf(() => createLogFollower({ url: relay.url, trust, ...options }))).toBe(
      'STATE_INVALID',
    );
});

async function oldReceipt(number, length) {
  relay.serve(entries.slice(0, length));
  const entry = entries[number];
  return { entry, receipt: await log.get(`/log/inclusion/${toHex(sha256(entry))}`) };
}

it('carries any old inclusion receipt forward', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(12), fc.nat(12), fc.nat(12), async (number, after, growth) => {
      const old = await oldReceipt(number, number + after + 1);
      relay.serve(entries.slice(0, number + after + 1 + growth));
      const checkpoint = await advance(log, keys);
      const fresh = await carryForward(log, keys, checkpoint, old);
      expect(hasPeak(checkpoint, verifyInclusionReceipt(fresh, old.entry, keys).peak)).toBe(true);
    }),
    { numRuns: 25 },
  );
});

it.each([
  ['its entry', forkedAt(4, 20), 'LOG_FORKED'],
  ['a neighbour under the same peak', forkedAt(5, 20), 'LOG_FORKED'],
  ['the length', entries.slice(0, 5), 'LOG_ROLLED_BACK'],
])('does not carry a receipt into a log that changed %s', async (_, doctored, code) => {
  const old = await oldReceipt(4, 6);
  relay.serve(doctored);
  expect(await rejectionOf(carryForward(log, keys, await advance(log, keys), old))).toBe(code);
});

it('renews a receipt whose peak still stands, if the log has another key now', async () => {
  const old = await oldReceipt(1, 4);
  const newer = ed25519Signer(filled(32, 97));
  const rekeyed = await cheatingRelay(newer);
  const [source, both] = [logSource(rekeyed.serve(entries.slice(0, 5))), [logSigner, newer]];
  const fresh = await carryForward(source, both, await advance(source, both), old).finally(
    rekeyed.close,
  );
  expect(verifyInclusionReceipt(fresh, old.entry, both).key).toBe(newer);
});

it('does not take the old receipt for the new one', async () => {
  const old = await oldReceipt(4, 6);
  relay.serve(entries);
  relay.edit = (path, reply) =>
    path.includes('inclusion') ? { ...reply, body: old.receipt } : reply;
  expect(await rejectionOf(carryForward(log, keys, await advance(log, keys), old))).toBe(
    'NOT_IN_LOG',
  );
});
