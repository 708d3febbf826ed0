// A forwarder with no key shows an auditor an earlier log than the relay has.
import { afterAll, beforeEach, describe, expect, it } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { createClient } from '../../../client/session/client.js';
import { lifecycle } from '../../../protocol/acta/lifecycle.js';
import { base64 } from '../../../protocol/bytes.js';
import { enclaveId } from '../../../protocol/identity.js';
import { formatTime } from '../../../protocol/time.js';
import { serializeTrust } from '../../../verifier/trust.js';
import { cheatingRelay } from '../../support/cheat.js';
import { airlock, airlockJson } from '../../support/cli.js';
import { forwarder } from '../../support/forwarder.js';
import { envelope, logOf, scribe } from '../../support/history.js';
import { logSigner, NOW, trust as scribesTrust } from '../../support/proofs.js';
import { flipped } from '../../support/receipts.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';

const scratch = useScratch();
const STRICT = { allowOpen: [] };
const checkOf = ({ checks }) => checks.find(({ id }) => id === 'freshness');

describe('behind a forwarder', async () => {
  const [folder, hardware] = [scratch.folder(), testHardware()];
  const [first, idle, hidden] = await Promise.all([0, 1, 2].map(() => testEnclave({ hardware })));
  let relay;
  async function serve(...enclaves) {
    await relay?.close();
    const addresses = enclaves.map(({ address }) => address);
    relay = await testRelay(folder, first, { enclaves: addresses });
    await relay.firstAttempt;
  }
  const get = async (path) => Buffer.from(await (await fetch(relay.url + path)).arrayBuffer());
  const infer = () => createClient({ url: relay.url, trust: relay.clientTrust }).classify('hello');

  await serve(first);
  await infer();
  await first.close(60_000);
  const stopped = await get('/log/checkpoint');
  const empty = JSON.stringify({
    receipt: base64.encode(await get('/log/consistency?from=0&to=0')),
  });
  await serve(idle);
  const alone = await get('/log/checkpoint');
  await serve(hidden);
  await infer();
  await serve(idle, hidden);
  const earlier = JSON.parse(await get(`/log/tallies?challenge=${'ab'.repeat(32)}`));

  const trust = relay.clientTrust;
  const flags = ['--trust', scratch.file('trust.json', serializeTrust(trust))];
  const front = await forwarder(relay.url);
  function show({ checkpoint, tallies = (honest) => honest }) {
    front.edit = (path, { body }) => {
      if (path.startsWith('/log/checkpoint') && checkpoint) return { body: checkpoint };
      if (path.startsWith('/log/tallies'))
        return { body: JSON.stringify(tallies(JSON.parse(body))) };
    };
  }
  const none = () => ({ tallies: [] });
  const onlyIdle = ({ tallies }) => ({ tallies: tallies.slice(0, 1) });
  beforeEach(() => show({}));
  afterAll(async () => {
    front.close();
    await relay.close();
    await Promise.all([idle.close(0), hidden.close(0)]);
  });

  it("an honest log is as recent as the audit's challenge", async () => {
    const report = await auditLog(front.url, trust, { ...STRICT, clock: () => NOW });
    expect([report.ok, checkOf(report).status]).toEqual([true, 'passed']);
    expect(report.freshness).toEqual({ basis: 'challenge', asOf: formatTime(NOW) });
  });

  it.each([
    ['an empty log and no tallies', { checkpoint: empty, tallies: none }],
    ['the log of a clean stop and no tallies', { checkpoint: stopped, tallies: none }],
    ['the answer to an earlier challenge', { checkpoint: stopped, tallies: () => earlier }],
    [
      "an idle enclave's tally, and the log before another's",
      { checkpoint: alone, tallies: onlyIdle },
    ],
    [
      'a signature that is altered',
      {
        tallies: (honest) => ({
          ...honest,
          head: honest.head && base64.encode(flipped(base64.decode(honest.head))),
        }),
      },
    ],
  ])('a strict audit rejects %s, and any other warns', async (_, shown) => {
    show(shown);
    expect((await auditLog(front.url, trust, STRICT)).code).toBe('CHECKPOINT_STALE');
    const lax = await auditLog(front.url, trust);
    expect([lax.ok, checkOf(lax).status]).toEqual([true, 'not-checked']);
    expect(lax.warnings).toContain(checkOf(lax).detail);
  });

  it("every audit rejects a checkpoint from before the relay's own answer", async () => {
    show({ checkpoint: alone, tallies: (honest) => ({ ...honest, ...onlyIdle(honest) }) });
    expect(await auditLog(front.url, trust)).toMatchObject({
      code: 'CHECKPOINT_STALE',
      freshness: { basis: expect.not.stringMatching('challenge') },
    });
  });

  it('a strict audit rejects the present log without the tally of one enclave', async () => {
    show({ tallies: (honest) => ({ ...honest, ...onlyIdle(honest) }) });
    expect((await auditLog(front.url, trust, STRICT)).code).toBe('TAIL_OPEN');
  });

  it('a relay does not become an archive by having no tallies', async () => {
    front.edit = (path) =>
      path.startsWith('/log/tallies')
        ? { status: 404 }
        : { ...(path === '/log/checkpoint' && { body: stopped }) };
    const audit = (...more) => airlockJson(['audit', front.url, ...flags, '--threads=1', ...more]);
    const strict = await audit('--strict');
    expect(strict).toMatchObject({ status: 1, code: 'CHECKPOINT_STALE' });
    expect(strict.message).toMatch(/HTTP 404.*--archive/);
    expect(await audit('--strict', '--archive')).toMatchObject({
      status: 0,
      freshness: { basis: 'enclave-time', asOf: strict.enclaves[0].countedAt },
    });
  });

  it('a strict audit passes once all enclaves have stopped, and its export gives its age', async () => {
    await Promise.all([idle.close(60_000), hidden.close(60_000)]);
    const live = await auditLog(front.url, trust, STRICT);
    expect(live).toMatchObject({ ok: true, freshness: { basis: 'challenge' } });
    const out = scratch.folder();
    await airlock(['log', 'export', relay.url, ...flags, '--out', out]);
    const { status, stdout } = await airlock(['audit', out, ...flags, '--threads=1', '--strict']);
    const newest = live.enclaves
      .map(({ countedAt }) => countedAt)
      .sort()
      .at(-1);
    expect(status).toBe(0);
    expect(stdout).toMatch(new RegExp(`not checked +Freshness .*no older than ${newest}`));
  });
});

describe('a relay that signs no challenge', async () => {
  const relay = await cheatingRelay(logSigner);
  const a = await scribe();
  const agent_id = `enclave:${enclaveId(a.identity.signing_key)}`;
  const event = (name, more) =>
    envelope({ ...lifecycle(name, 'enclave', { agent_id, ...more }), decision: undefined });
  const [start, inference] = [event('session_start'), a.infer()];
  relay.edit = (path, reply) =>
    path.startsWith('/log/tallies')
      ? { ...reply, body: JSON.stringify({ tallies: JSON.parse(reply.body).tallies }) }
      : reply;
  function audit(entries, secondsLater) {
    const time = NOW + secondsLater * 1000;
    relay.sessions = [{ count: async (challenge) => a.tally({ challenge, time }) }];
    return auditLog(relay.serve(logOf(a.entry, entries)), scribesTrust, STRICT);
  }
  afterAll(relay.close);

  it("passes by an enclave's tally, if the log has that enclave's entries of the last minutes", async () => {
    const report = await audit([start, inference], 70);
    expect(report).toMatchObject({
      ok: true,
      freshness: { basis: 'tally', asOf: formatTime(NOW) },
    });
    expect(report.warnings.join()).toMatch(/70 seconds/);
  });

  it.each([
    ['the log ends long before the tally', [start, inference], 181],
    [
      'the log says that the relay does sign',
      [event('session_start', { signs_challenges: true }), inference],
      1,
    ],
    ["the log ends before the enclave's session", [inference], 1],
    ["the enclave's session has ended", [start, inference, event('session_end')], 1],
  ])('is rejected if %s', async (_, entries, seconds) => {
    expect((await audit(entries, seconds)).code).toBe('CHECKPOINT_STALE');
  });
});

it('rejects a checkpoint of another log than the one that answered the challenge', async () => {
  const [relay, other] = [await cheatingRelay(logSigner), await cheatingRelay(logSigner)];
  const [a, b] = [await scribe(), await scribe()];
  other.serve([b.entry]);
  relay.edit = async (path, reply) =>
    path.startsWith('/log/tallies')
      ? { ...reply, body: await (await fetch(other.url + path)).text() }
      : reply;
  const report = await auditLog(relay.serve(logOf(a.entry, a.infer())), scribesTrust);
  relay.close();
  other.close();
  expect([report.code, checkOf(report).status]).toEqual(['LOG_FORKED', 'failed']);
});
