import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { textRequest } from '../../client/session/bodies.js';
import { createClient } from '../../client/session/client.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { simulate } from '../../simulator/hardware.js';
import { createRoot } from '../../simulator/root.js';
import { pcsHandler, servePcs } from '../../simulator/tdx/pcs.js';
import { verifyBundle } from '../../verifier/bundle.js';
import { describe as inspect } from '../../verifier/describe.js';
import { rejectionOf } from '../support/errors.js';
import { useScratch } from '../support/scratch.js';
import { testHardware, testStack } from '../support/stack.js';

const scratch = useScratch();
const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const LIFE = { nitro: 180 * MINUTE, tdx: 180 * MINUTE, 'confidential-space': 60 * MINUTE };

/** A stack on a clock that the test moves, in which it can make renewals and the PCS fail. */
async function start(name) {
  const world = { now: Date.UTC(2026, 0, 1), renews: true, pcsUp: true };
  const clock = () => world.now;
  const hardware = testHardware({ platform: name, root: createRoot(world.now, name), clock });
  const { platform, collateral } = simulate(hardware);
  const attest = async (binding) => {
    if (world.renews || binding.challenge) return platform.attest(binding);
    throw new ServiceError('EVIDENCE_UNAVAILABLE', 'switched off');
  };
  const handler = pcsHandler(collateral);
  const pcs = await servePcs((request, response) =>
    world.pcsUp ? handler(request, response) : response.writeHead(404).end(),
  );
  // The enclave's timer for renewals runs only when the test says so.
  const timers = vi.spyOn(globalThis, 'setInterval');
  const stack = await testStack(scratch.folder(), {
    enclave: { hardware, platform: { ...platform, attest } },
    relay: { pcs },
  });
  const [renew] = timers.mock.calls.find(([, period]) => period === 10_000);
  timers.mockRestore();
  onTestFinished(() => stack.close().finally(pcs.close));
  const infer = async () => (await stack.client.infer(textRequest(['hello']))).bundle;
  const logged = () => stack.relay.events.filter(({ event }) => event === 'evidence_logged').length;
  return Object.assign(world, { stack, infer, renew, logged, clock });
}

describe.each(PLATFORMS)('standing evidence on %s', (name) => {
  it('is renewed in time, even after a renewal fails, with no failed request', async () => {
    const world = await start(name);
    const { stack, infer } = world;
    const bundles = [await infer()];

    // On the timer, with requests under way.
    world.now += 0.4 * LIFE[name];
    const during = [infer(), infer()];
    world.renew();
    bundles.push(...(await Promise.all([...during, infer()])));
    await vi.waitFor(() => expect(world.logged()).toBe(2), 60_000);

    // The old evidence serves while renewals fail.
    Object.assign(world, { now: world.now + 0.8 * LIFE[name], renews: false });
    world.renew();
    bundles.push(await infer());
    expect(stack.enclave.events).toContainEqual(
      expect.objectContaining({ event: 'renewal_failed' }),
    );

    // After a jump past its end, the first requests renew it themselves.
    Object.assign(world, { now: world.now + 2 * DAY, renews: true });
    bundles.push(...(await Promise.all([infer(), infer()])));

    expect(new Set(bundles.map(({ evidence }) => toHex(evidence))).size).toBe(3);
    expect(stack.relay.events.map(({ event }) => event)).not.toContain('enclave_unavailable');
    for (const bundle of bundles) expect((await verifyBundle(bundle, stack.trust)).code).toBeNull();

    // No receipt is signed under evidence that is about to expire.
    Object.assign(world, { now: world.now + 0.95 * LIFE[name], renews: false });
    await expect(infer()).rejects.toThrow('cannot be renewed');
  });
});

describe('TDX collateral', () => {
  it('loses no receipt when it expires during an outage of the PCS', async () => {
    const world = await start('tdx');
    const { stack, infer } = world;
    const first = await infer();
    Object.assign(world, { now: world.now + 30 * DAY - MINUTE, pcsUp: false });
    expect((await infer()).collateral).toEqual(first.collateral);

    // A new client refuses the old collateral, and the relay cannot log the third receipt under it.
    world.now += 2 * MINUTE;
    const late = createClient({ url: stack.url, trust: stack.trust, clock: world.clock });
    expect(await rejectionOf(late.infer(textRequest(['hello'])))).toBe('COLLATERAL_EXPIRED');
    expect(await rejectionOf(infer())).toBe('REQUEST_REFUSED');

    Object.assign(world, { now: world.now + DAY, pcsUp: true });
    const last = await vi.waitFor(infer, 60_000);
    expect(inspect(last.receipt).claims.sequence_number).toBe(4);
  });
});
