import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { toHex, utf8 } from '../../../protocol/bytes.js';
import { ed25519Signer, randomBytes, sha256 } from '../../../protocol/crypto/index.js';
import { toJwk } from '../../../protocol/crypto/jwk.js';
import * as kt from '../../../protocol/kt/index.js';
import { signReleases } from '../../../protocol/releases.js';
import { directoryApi } from '../../../protocol/remote/directory.js';
import { relayApi } from '../../../protocol/remote/relay-api.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { countTables } from '../../../verifier/audit/count-words.js';
import { COLUMNS } from '../../../verifier/audit/rows.js';
import { RELEASES_LABEL } from '../../../verifier/directory/labels.js';
import { claimsOf } from '../../../web/facts.js';
import { cheatingRelay } from '../../support/cheat.js';
import { airlockJson, startDaemon } from '../../support/cli.js';
import { envelope, logOf, scribe, times } from '../../support/history.js';
import { logSigner, trust } from '../../support/proofs.js';
import { until } from '../../support/relay.js';
import { useScratch } from '../../support/scratch.js';
import { SPAM_MODEL, testEnclave, testRelay, testStack } from '../../support/stack.js';
import { policyText, testWitness } from '../../support/witness.js';
import {
  expectNoMarkup,
  expectStrictPolicy,
  MARKUP,
  overflows,
  useBrowser,
  verdict,
} from '../support/browser.js';

const scratch = useScratch();
const open = useBrowser();
const hashOf = (bytes) => toHex(sha256(bytes));

async function search(page, query) {
  await page.getByRole('searchbox').fill(query);
  await page.keyboard.press('Enter');
  return verdict(page);
}

describe("a relay's explorer", () => {
  let stack;
  let receipts;

  beforeAll(async () => {
    const model = join(scratch.folder(), `m${MARKUP}`);
    cpSync(SPAM_MODEL, model, { recursive: true });
    stack = await testStack(scratch.folder(), { enclave: { issuer: `i${MARKUP}`, model } });
    receipts = [];
    for (let count = 0; count < 9; count++)
      receipts.push((await stack.client.classify('hello')).bundle.receipt);
  });
  afterAll(() => stack?.close());

  const checkpoint = async () => (await fetch(`${stack.url}/log/checkpoint`)).json();

  it('shows the checkpoint, the enclave and every entry, and only reads', async () => {
    const page = await open(stack.url);
    await page.locator('.entries').waitFor();
    await page.locator('#enclaves .card').waitFor();
    const { entries } = await checkpoint();
    const text = await page.locator('body').innerText();
    for (const part of [`${entries} entries`, toJwk(stack.trust.logKeys[0]).x, 'SIMULATED'])
      expect(text).toContain(part);
    expect(text).toMatch(/The relay is not trusted.*verify\.html/);
    expect(await page.locator('textarea').count()).toBe(0);

    const numbers = () => page.locator('.entries .code').allTextContents();
    const newer = await numbers();
    await page.getByRole('button', { name: 'Older' }).click();
    await page.getByRole('button', { name: 'Newer' }).waitFor();
    expect([...newer, ...(await numbers())].map(Number).reverse()).toEqual([
      ...Array(Number(entries)).keys(),
    ]);
    await page.locator('.entries a').last().press('Enter');
    expect(await verdict(page)).toMatch(/^Path verified This is entry 0 /);
    expect(page.requested.filter((line) => !line.startsWith(`GET ${stack.url}/`))).toEqual([]);
  });

  it('finds an entry by hash or receipt id, and draws a path that ends at a signed peak', async () => {
    const page = await open(`${stack.url}/explorer/`);
    const id = toHex(claimsOf(receipts[2]).cti);
    const uuid = id.toUpperCase().replace(/(.{8})(.{4})(.{4})(.{4})/, ' $1-$2-$3-$4-');
    for (const query of [hashOf(receipts[2]), id, uuid]) {
      expect(await search(page, query)).toMatch(/^Path verified/);
      expect(await page.locator('#entry h3').textContent()).toContain('Inference 3 by');
    }
    // Among the first 16 entries, a path has four steps.
    expect(await page.locator('.range line.step').count()).toBe(4);
    expect(await page.locator('#entry details dd').last().textContent()).toBe(
      (await checkpoint()).peaks[0],
    );
    expect(await search(page, '0'.repeat(32))).toMatch(/^Not found/);
    expect(await page.locator('.range').count()).toBe(0);
    expect(await search(page, '../metrics')).toMatch(/^Could not check.*64 hex digits/);
  });

  const other = (path) => async () =>
    Buffer.from(await (await fetch(stack.url + path())).arrayBuffer());
  it.each([
    [
      'another entry',
      '**/log/entries/*',
      other(() => `/log/entries/${hashOf(receipts[1])}`),
      'another hash',
    ],
    [
      "another entry's path",
      '**/log/inclusion/*',
      other(() => `/log/inclusion/${hashOf(receipts[1])}`),
      'trusted log key',
    ],
    [
      'a path to an older peak',
      '**/log/inclusion/*',
      other(() => `/log/inclusion/${hashOf(receipts[0])}?size=15`),
      'no peak of the checkpoint',
    ],
    [
      'another receipt',
      '**/log/receipts/*',
      () => JSON.stringify({ hash: hashOf(receipts[1]) }),
      'another id',
    ],
  ])('rejects %s from a lying relay', async (_, route, lie, reason) => {
    const page = await open(`${stack.url}/explorer`);
    await page.route(route, async (call) => call.fulfill({ body: await lie() }));
    expect(await search(page, toHex(claimsOf(receipts[0]).cti))).toMatch(
      new RegExp(`^Rejected.*${reason}`),
    );
    expect(await page.locator('.range').count()).toBe(0);
  });

  it('shows no checkpoint whose signature fails', async () => {
    const page = await open(`${stack.url}/explorer`);
    const receipt = Buffer.from((await checkpoint()).receipt, 'base64');
    receipt[receipt.length - 9] ^= 1;
    await page.route('**/log/checkpoint', (call) =>
      call.fulfill({ json: { receipt: receipt.toString('base64') } }),
    );
    await page.getByRole('button', { name: 'Refresh' }).click();
    expect(await page.locator('#checkpoint [role=alert]').textContent()).toMatch(/cannot be shown/);
  });

  it('shows markup in a model id, an issuer or an Acta field as text, at phone width', async () => {
    const viewport = { width: 320, height: 640 };
    const page = await open(`${stack.url}/explorer#${hashOf(receipts[0])}`, { viewport });
    await verdict(page);
    const facts = () => page.locator('#entry dd').allTextContents();
    expect(await facts()).toEqual(expect.arrayContaining([`m${MARKUP}`, `i${MARKUP}`]));
    await page.getByRole('link', { name: 'Decision' }).first().click();
    await page.locator('#entry dt', { hasText: 'tool_name' }).waitFor();
    expect(await facts()).toContain(`m${MARKUP}`);
    await expectNoMarkup(page);
    expect(await overflows(page)).toBe(false);
    await expectStrictPolicy(page);
  });
});

describe("the explorer's filters", async () => {
  const enclave = await scribe();
  const caller = `c${MARKUP}`;
  const filler = times(4200, () => utf8('{'));
  const recent = logOf(
    enclave.entry,
    enclave.infer({}, { agent_id: caller }),
    envelope({ agent_id: caller, issued_at: '2026-01-02T00:00:00Z' }),
    envelope({ tool_name: MARKUP, mode: 'enforce', committed_fields_root: '0'.repeat(64) }),
    // With 258 entries, the newest 256 begin between the first receipt and its decision.
    times(126, () => enclave.infer({}, { agent_id: 'key:ci' })),
    enclave.tally(),
  );
  const relay = await cheatingRelay(logSigner);
  afterAll(relay.close);

  /** The real page, in front of a log that the test wrote. */
  async function explore(entries, query = '', options = {}) {
    const page = await open('about:blank', options);
    await page.route(/\/explorer(\?|$)/, (call) => call.fulfill({ path: 'dist/explorer.html' }));
    const json = { logKeys: [toJwk(logSigner)], releaseKeys: [], enclaves: [] };
    await page.route('**/explorer/overview', (call) => call.fulfill({ json }));
    await page.goto(`${relay.serve(entries)}/explorer${query}`);
    return page;
  }
  const searched = (page) => page.locator('#searched', { hasText: /^Searched/ }).textContent();
  const cells = (page, table) =>
    page
      .locator(`${table} tr`)
      .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
  async function filter(page, values) {
    for (const [name, value] of Object.entries(values))
      await page.getByLabel(name, { exact: true }).fill(value);
    await page.getByRole('button', { name: 'Filter' }).click();
  }

  it("give the command's columns, rows and counts, with a caller as text", async () => {
    const page = await explore(recent, '', { viewport: { width: 320, height: 640 } });
    await filter(page, { Caller: caller, Model: 'model', Since: '2026-01-01' });
    expect(await searched(page)).toMatch(
      /^Searched entries 0 to 257, the whole log. Filter: at or/,
    );

    const rows = [];
    const onRows = (some) => void rows.unshift(...some.toReversed());
    const filters = { caller, model: 'model', since: '2026-01-01' };
    const { counts } = await auditLog(relay.url, trust, { ...filters, onRows });
    const shown = (row, column) => {
      const text = String(row[column] ?? '');
      if (column === 'status') return expect.stringMatching(/^unchecked/);
      return text && ['hash', 'enclave'].includes(column) ? `${text.slice(0, 8)}…` : text;
    };
    expect(rows.map(({ entry }) => entry)).toEqual([3n, 2n, 1n]);
    expect(await cells(page, '.entries')).toEqual([
      COLUMNS,
      ...rows.map((row) => COLUMNS.map((column) => shown(row, column))),
    ]);
    expect(await cells(page, '.counts')).toEqual(countTables(counts).flat());
    await expectNoMarkup(page);
    expect(await overflows(page)).toBe(false);

    await filter(page, { Until: '2026-01-01' });
    await searched(page);
    await page.reload();
    await searched(page);
    expect(await page.locator('.entries .code').allTextContents()).toEqual(['2', '1']);
  });

  it('count an inference once, with its caller, where a batch begins between its entries', async () => {
    const page = await explore(recent);
    expect(await searched(page)).toBe(
      'Searched entries 3 to 257. The 3 before them are not searched yet.',
    );
    await page.getByRole('button', { name: 'Search further back' }).click();
    expect(await searched(page)).toContain('the whole log');
    expect((await cells(page, '.counts')).map((row) => row.join())).toEqual(
      expect.arrayContaining(['key:ci,126,126,0,0', `${caller},2,1,1,0`, '(hidden),1,0,0,1']),
    );
  });

  it('say how far back nothing matches, and show an unreadable entry all the same', async () => {
    const page = await explore([...recent, ...filler], '?caller=key:ci');
    expect(await searched(page)).toMatch(/^Searched entries 378 to 4457. The 378 before them/);
    expect(await page.locator('#entries .caution').textContent()).toMatch(
      /^In the entries searched so far: No request matches/,
    );
    expect(await page.locator('.entries .failed').count()).toBe(12);
    await page.getByRole('button', { name: 'Search further back' }).click();
    expect(await searched(page)).toContain('the whole log');
    expect(await page.locator('#entries').textContent()).toMatch(
      /could be this one: 1.*Requests: 126/,
    );
  });

  it('refuse a time with no zone, and a relay that leaves entries out', async () => {
    const page = await explore(recent, '?until=2026-01-01T12:00');
    expect(await page.locator('#entries [role=alert]').textContent()).toContain('with its zone');
    await page.route('**/log/entries?*', (call) => call.fulfill({ json: { entries: [] } }));
    await page.getByRole('button', { name: 'Clear' }).click();
    await page.locator('#entries [role=alert]', { hasText: 'the relay sent 0 entries' }).waitFor();
    expect(await page.locator('#searched').textContent()).toBe('');
  });
});

it('lists the releases that the release key signed, and no others', async () => {
  const signer = ed25519Signer(randomBytes(32));
  const enclave = await testEnclave();
  const relay = await testRelay(scratch.folder(), enclave, {
    trust: { ...enclave.trust, releaseKeys: [signer] },
  });
  onTestFinished(() => relay.close().then(() => enclave.close(0)));
  const config = relay.clientTrust.directory;
  const transport = directoryApi(relayApi(relay.url, fetch), config, relay.data.operatorToken);
  const publish = (value) =>
    kt.updateLabel({ config, transport, clock: Date.now }, kt.NEW_USER, RELEASES_LABEL, value);
  const page = await open(`${relay.url}/explorer`);
  await page.getByText('no release has been published').waitFor();

  const release = { measurements: { nitro: [{ pcr0: MARKUP }] }, models: [] };
  const releases = [
    { ...release, name: 'v1', revoked: true },
    { ...release, name: 'v2', revoked: false },
  ];
  await publish(signReleases(config, 0, releases, signer));
  await page.reload();
  await page.locator('#releases summary').first().waitFor();
  expect(await page.locator('#releases summary').allTextContents()).toEqual([
    'v2 Current',
    'v1 Revoked',
  ]);
  await expectNoMarkup(page);

  await publish(signReleases(config, 1, releases, ed25519Signer(randomBytes(32))));
  await page.reload();
  expect(await page.locator('#releases [role=alert]').textContent()).toContain(
    'no trusted release key',
  );
});

it('lets `airlock dev` try the model, and the saved proof verifies elsewhere', async () => {
  const dev = await startDaemon(['dev', '--port=0', `--data=${scratch.folder()}`]);
  onTestFinished(() => dev.stop());
  const address = await until(() => /Explorer: +(\S+)/.exec(dev.output.stdout)?.[1]);
  const page = await open(address);
  const sent = [];
  page.on('request', (request) => sent.push(request.postDataBuffer()?.toString('latin1') ?? ''));
  await page.getByLabel('Try the model').fill('Lunch at noon tomorrow?');
  await page.getByRole('button', { name: 'Run and verify' }).click();
  expect(await verdict(page)).toMatch(/^Verified \(SIMULATED\)/);
  expect(await page.locator('.try dd').first().textContent()).toBe('ham');
  expect(sent.join('')).not.toBe('');
  expect(sent.join('')).not.toContain('Lunch');

  const saved = [];
  for (const name of ['Save the bundle', 'Save the trust file']) {
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name }).click(),
    ]);
    saved.push(scratch.file(download.suggestedFilename(), readFileSync(await download.path())));
  }
  expect(await airlockJson(['verify', saved[0], '--trust', saved[1]])).toMatchObject({ status: 0 });
  const standalone = await open(
    await page.getByRole('link', { name: 'Open verify.html' }).getAttribute('href'),
  );
  await standalone.setInputFiles('input', saved);
  expect(await verdict(standalone)).toMatch(/^Verified/);
  expect(standalone.requested).toHaveLength(1);

  await page.getByRole('link', { name: 'Find it in the log' }).click();
  await page.getByText('Path verified').waitFor();

  await page.getByLabel('Try the model').fill('{"inputs": 1}');
  await page.getByRole('button', { name: 'Run and verify' }).click();
  await page.locator('#try-status', { hasText: /^Could not check/ }).waitFor();
  expect(await page.locator('.try dd').count()).toBe(0);
});

it('shows who cosigned and when, as text and as unverified', async () => {
  const witness = await testWitness(MARKUP.replace(/[\s+]/g, '/'));
  const relay = { witnesses: parseWitnessPolicy(policyText([witness])), witnessIntervalMs: 15 };
  const stack = await testStack(scratch.folder(), { relay });
  onTestFinished(() => stack.close().then(witness.close));
  await fetch(`${stack.url}/tlog/proof?size=1&wait=30000`);
  const page = await open(stack.url);
  await page.getByText('Unverified cosigner').waitFor();
  const text = await page.locator('#witnesses').innerText();
  expect(text).toContain(`${witness.key.name}, ${new Date().getUTCFullYear()}-`);
  expect(text).not.toContain('Cosigned by');
  await expectNoMarkup(page);
});
