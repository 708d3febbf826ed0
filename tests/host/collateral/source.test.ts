import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { collateralSource } from '../../../host/collateral/source.js';
import { EMPTY, utf8 } from '../../../protocol/bytes.js';
import { parseCollateral } from '../../../protocol/tdx/collateral.js';
import { issueCrl, toPem } from '../../../simulator/certificates.js';
import { createRoot } from '../../../simulator/root.js';
import { issueCollateral } from '../../../simulator/tdx/collateral.js';
import { pcsHandler, servePcs } from '../../../simulator/tdx/pcs.js';
import { issuePki } from '../../../simulator/tdx/pki.js';
import { signP256 } from '../../../simulator/tdx/quote.js';
import { VENDOR_ROOTS } from '../../../verifier/evidence/roots.js';
import { verifyEvidence } from '../../../verifier/lone-evidence.js';
import { dataBytes, describeWithData } from '../../support/data.js';
import { rejectionOf } from '../../support/errors.js';
import { useScratch } from '../../support/scratch.js';
import { DAY, healthy, NOW, pki, quoteOf, tdxTrust } from '../../support/tdx.js';

const scratch = useScratch();
const HOUR = DAY / 24;
const attestation = { platform: 'tdx', identity: EMPTY, evidence: quoteOf() };
const status = (code, headers) => (_, response) => response.writeHead(code, headers).end();

/** A relay's source and a PCCS on loopback. `world.intercept` may answer a request in its place. */
async function setUp(configure = () => ({})) {
  const world = { now: NOW, served: healthy, requests: [], events: [], intercept: () => false };
  const normal = pcsHandler(() => world.served);
  const pcs = await servePcs((request, response) => {
    world.requests.push(request.url);
    if (!world.intercept(request, response)) normal(request, response);
  });
  onTestFinished(pcs.close);
  const { pcs: changes, ...more } = configure(pcs.url);
  const start = () =>
    collateralSource({
      trust: tdxTrust(),
      pcs: { url: pcs.url, patience: { timeoutMs: 60_000, retryAfterMs: [0, 0] }, ...changes },
      clock: () => world.now,
      events: (event, fields) => world.events.push({ event, ...fields }),
      ...more,
    });
  world.add = start();
  world.restart = () => {
    world.add = start();
  };
  world.collateral = async () => parseCollateral((await world.add(attestation)).collateral);
  return world;
}

describe('fetching collateral', () => {
  it('asks once for each part, however many enclaves wait', async () => {
    const world = await setUp((url) => ({ pcs: { url: `${url}/sgx/certification/v4/` } }));
    const results = await Promise.all([world.collateral(), world.collateral()]);
    expect(results[0]).toEqual(results[1]);
    expect((await world.collateral()).tcb_info).toBe(healthy.tcb_info);
    expect(world.requests.toSorted()).toEqual([
      '/sgx/certification/v4/pckcrl?ca=platform&encoding=der',
      '/sgx/certification/v4/rootcacrl',
      '/tdx/certification/v4/qe/identity',
      '/tdx/certification/v4/tcb?fmspc=51D000000000',
    ]);
  });

  it('keeps the signed text, with its spacing and with braces in its strings', async () => {
    const world = await setUp();
    const tcb_info = JSON.stringify({ note: '}"}', ...JSON.parse(healthy.tcb_info) }, null, 2);
    world.served = {
      ...healthy,
      tcb_info,
      tcb_info_signature: signP256(utf8(tcb_info), pki.signer.key),
    };
    expect((await world.collateral()).tcb_info).toBe(tcb_info);
  });

  it("takes the root CRL from where it is told to, since Intel's service has none", async () => {
    const asIntel = (request, response) =>
      request.url.endsWith('rootcacrl')
        ? response.writeHead(404).end()
        : request.url === '/root.der' && response.end(healthy.root_ca_crl);
    const without = Object.assign(await setUp(), { intercept: asIntel });
    await expect(without.collateral()).rejects.toThrow('--pcs-root-crl');
    const world = await setUp((url) => ({ pcs: { rootCrlUrl: `${url}/root.der` } }));
    world.intercept = asIntel;
    expect((await world.collateral()).root_ca_crl).toEqual(healthy.root_ca_crl);
  });

  it.each([
    ['HTTP 429', 3, status(429)],
    ['HTTP 500', 3, status(500)],
    ['HTTP 503', 3, status(503)],
    ['closed', 3, (_, response) => response.destroy()],
    ['is over', 3, (_, response) => response.end('x'.repeat(300_000))],
    ['HTTP 400', 1, status(400)],
    ['HTTP 401', 1, status(401)],
    ['HTTP 404', 1, status(404)],
    ['HTTP 302', 1, status(302, { location: '/elsewhere' })],
    ['malformed', 1, (_, response) => response.end('<html>')],
  ])('reports "%s" after %i attempts, and recovers', async (reason, attempts, fault) => {
    const world = await setUp();
    world.intercept = (request, response) =>
      request.url.includes('tcb?') && fault(request, response);
    await expect(world.collateral()).rejects.toMatchObject({
      code: 'COLLATERAL_UNAVAILABLE',
      message: expect.stringContaining(reason),
    });
    expect(world.requests).toHaveLength(3 + attempts);
    const faults = Array(attempts - 1).fill(fault);
    world.intercept = (request, response) =>
      request.url.includes('tcb?') && faults.pop()?.(request, response);
    expect(await rejectionOf(world.collateral())).toBeNull();
  });

  it('asks for the early set on both routes that have one', async () => {
    const world = await setUp(() => ({ pcs: { update: 'early' } }));
    await world.collateral();
    expect(world.requests.filter((url) => url.includes('update')).toSorted()).toEqual([
      '/tdx/certification/v4/qe/identity?update=early',
      '/tdx/certification/v4/tcb?fmspc=51D000000000&update=early',
    ]);
  });

  /** The route of the TCB info answers 429 once for each of `values`. */
  async function busy(...values) {
    const pauses = [];
    const wait = async (milliseconds) => pauses.push(milliseconds);
    const patience = { timeoutMs: 60_000, retryAfterMs: [500, 2000], wait };
    const world = await setUp(() => ({ pcs: { patience } }));
    world.intercept = ({ url }, response) =>
      url.includes('tcb?') &&
      values.length > 0 &&
      response.writeHead(429, { 'retry-after': values.shift() }).end();
    return Object.assign(world, { pauses });
  }

  it.each([
    [
      ['7', '13'],
      [7000, 13_000],
    ],
    [[new Date(NOW + 9000).toUTCString()], [9000]],
    [
      ['0', '1'],
      [500, 2000],
    ],
    [
      ['soon', '-3'],
      [500, 2000],
    ],
  ])('meets Retry-After %j with pauses of %j', async (values, pauses) => {
    const world = await busy(...values);
    await world.collateral();
    expect(world.pauses).toEqual(pauses);
  });

  it.each([
    [['15', '15'], 15],
    [['1', '1', '5'], 5],
    [['120'], 120],
    [['9'.repeat(400)], 600],
  ])(
    'stays away after a Retry-After that does not fit an admission (%#)',
    async (values, seconds) => {
      const world = await busy(...values);
      await expect(world.collateral()).rejects.toThrow(`429; the next attempt waits ${seconds} s`);
      world.requests.length = 0;
      world.now += seconds * 1000 - 1;
      await expect(world.collateral()).rejects.toThrow('has not ended');
      expect(world.requests).toEqual([]);
      world.now += 1;
      expect(await rejectionOf(world.collateral())).toBeNull();
    },
  );

  it("reports the service's warning", async () => {
    const world = await setUp();
    const warning = '299 - "This version ends soon"';
    world.intercept = ({ url }, response) =>
      void (url.includes('tcb?') && response.setHeader('warning', warning));
    await world.collateral();
    expect(world.events).toEqual([
      { event: 'collateral_warning', url: expect.stringContaining('/tcb?'), warning },
    ]);
  });

  it('gives up on a service that stalls', async () => {
    const world = await setUp(() => ({ pcs: { patience: { timeoutMs: 20, retryAfterMs: [0] } } }));
    world.intercept = (_, response) => response.write('{') || true;
    await expect(world.collateral()).rejects.toThrow('timeout');
  });

  it('asks nothing for another platform, or for a quote that no trusted root vouches for', async () => {
    const world = await setUp();
    const nitro = { ...attestation, platform: 'nitro' };
    expect(await world.add(nitro)).toBe(nitro);
    const other = issuePki(createRoot(NOW, 'tdx'), NOW);
    const under = (changes) =>
      rejectionOf(world.add({ ...attestation, evidence: quoteOf({}, changes) }));
    expect(await under(other)).toBe('UNTRUSTED_ROOT');
    expect(await under({ ...other, root: pki.root })).toBe('CERT_CHAIN_INVALID');
    expect(world.requests).toEqual([]);
  });

  it('has no default service', async () => {
    const add = collateralSource({ trust: tdxTrust(), clock: () => NOW, events: () => {} });
    await expect(add(attestation)).rejects.toThrow('--pcs');
  });
});

describe('the cache', () => {
  it('refreshes behind a renewal, and takes collateral that revokes the platform', async () => {
    const world = await setUp();
    await world.collateral();
    const pck_crl = issueCrl(
      { thisUpdate: NOW, nextUpdate: NOW + DAY, revoked: [pki.pck] },
      pki.ca,
    );
    Object.assign(world, { now: NOW + HOUR, served: { ...healthy, pck_crl } });
    expect((await world.collateral()).pck_crl).toEqual(healthy.pck_crl);
    await vi.waitFor(
      async () => expect((await world.collateral()).pck_crl).toEqual(pck_crl),
      60_000,
    );
  });

  it('waits for the service when it has not asked for hours', async () => {
    const world = await setUp();
    await world.collateral();
    Object.assign(world, { now: NOW + DAY, served: issueCollateral(pki, NOW + DAY) });
    expect((await world.collateral()).tcb_info).toBe(world.served.tcb_info);
  });

  it.each([
    ['is down', { intercept: status(503) }],
    [
      'serves altered collateral',
      { served: { ...healthy, tcb_info: `${healthy.tcb_info.slice(0, -1)} }` } },
    ],
    [
      'serves a wrong chain',
      { served: { ...healthy, tcb_info_issuer_chain: toPem(pki.ca, pki.root) } },
    ],
    ['serves expired collateral', { served: issueCollateral(pki, NOW - 40 * DAY) }],
  ])('serves what it holds while the service %s, until that expires', async (_, trouble) => {
    const world = await setUp();
    const held = await world.collateral();
    Object.assign(world, trouble, { now: NOW + 29 * DAY });
    expect(await world.collateral()).toEqual(held);
    expect(world.events).toMatchObject([{ event: 'collateral_failed' }]);
    world.now = NOW + 31 * DAY;
    expect(await rejectionOf(world.collateral())).toBe('COLLATERAL_UNAVAILABLE');
  });

  it('outlasts a restart, and does not believe its own file', async () => {
    const collateralFolder = scratch.folder();
    const world = await setUp(() => ({ collateralFolder }));
    const held = await world.collateral();
    world.intercept = status(503);
    world.restart();
    expect(await world.collateral()).toEqual(held);
    writeFileSync(join(collateralFolder, readdirSync(collateralFolder)[0]), '{}');
    world.restart();
    expect(await rejectionOf(world.collateral())).toBe('COLLATERAL_UNAVAILABLE');
  });
});

describeWithData("Intel's own collateral", () => {
  it('still verifies after it has passed through a mock service', async () => {
    const served = parseCollateral(dataBytes('tdx', 'v5-uptodate', 'collateral.json'));
    const evidence = dataBytes('tdx', 'v5-uptodate', 'quote.bin');
    const at = Date.parse('2026-02-19');
    const world = await setUp(() => ({ trust: tdxTrust({ roots: [VENDOR_ROOTS.tdx] }) }));
    const intercept = (request) => {
      request.url = request.url.replace('90C06F000000', '51D000000000');
    };
    Object.assign(world, { now: at, served, intercept });
    const { collateral } = await world.add({ ...attestation, evidence });
    expect(await verifyEvidence(evidence, { collateral, at })).toMatchObject({
      ok: true,
      simulated: false,
    });
  });
});
