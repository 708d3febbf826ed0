// docs/upgrades.md, step by step, against a relay in its own process.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { auditLog, createClient, parseTrust } from '../../client/index.js';
import { formatAddress } from '../../link/address.js';
import { trustIn } from '../../simulator/simulator.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock, airlockJson, startDaemon } from '../support/cli.js';
import { ready, until, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave, testHardware } from '../support/stack.js';
import { tapLink } from '../support/tap.js';
import { askingOnce, nextRelease } from '../support/upgrade.js';

const [scratch, keep] = [useScratch(), useClosing()];

/** Calls without a pause until it is stopped, and gives the failures. */
function load(clientFor) {
  const run = { calls: 0, failures: [], going: true };
  const done = (async () => {
    for (; run.going; run.calls += 1)
      await clientFor()
        .classify('hello')
        .catch((error) => run.failures.push(`${error.code}: ${error.message}`));
  })();
  return Object.assign(run, {
    stop() {
      run.going = false;
      return done.then(() => run.failures);
    },
  });
}

function eachCalls(loads, count = 2) {
  const before = loads.map(({ calls }) => calls);
  return until(() => loads.every(({ calls }, at) => calls > before[at] + count));
}

it('fails no call, and leaves no open tail', async () => {
  const [hardware, etc, data] = [testHardware(), scratch.folder(), scratch.folder()];
  const old = await keep(testEnclave({ hardware }));
  // Cutting the link stands for terminate-enclave, which gives the enclave no signal.
  const oldLink = Object.assign(await tapLink(old.address), { record: false });
  const configure = (...enclaves) => {
    const enclave = enclaves.map(({ address }) => formatAddress(address));
    writeFileSync(join(etc, 'relay.json'), JSON.stringify({ enclave, trust: 'admit.json', data }));
  };
  const pin = (trust) => writeFileSync(join(etc, 'admit.json'), serializeTrust(trust));
  pin(old.trust);
  configure(oldLink);
  const relay = await startDaemon(['relay', `--config=${join(etc, 'relay.json')}`, '--port=0']);
  onTestFinished(() => relay.stop('SIGKILL'));
  const { url } = relay;
  await ready(url);

  const token = `--token-file=${join(data, 'admin.token')}`;
  const published = () => parseTrust(readFileSync(join(data, 'trust.json'), 'utf8'));
  const reload = (event = 'admission_reloaded') => {
    const before = relay.output.stderr.split(event).length;
    relay.child.kill('SIGHUP');
    return until(() => relay.output.stderr.split(event).length > before);
  };
  const lasting = (options) => {
    const client = createClient({ url, ...options });
    return load(() => client);
  };
  // The last two attest for each call, as runs of `infer` do.
  const loadsWith = (trust) => [
    lasting({ trust }),
    lasting({ trust, fetch: askingOnce }),
    load(() => createClient({ url, trust })),
    load(() => createClient({ url, trust, fetch: askingOnce })),
  ];
  const stop = async (loads) => (await Promise.all(loads.map((one) => one.stop()))).flat();
  const oldTrust = published();
  const behind = loadsWith(oldTrust);
  await eachCalls(behind);

  // Steps 1 to 3. A reload that fails changes nothing.
  const next = await keep(testEnclave({ hardware: nextRelease(hardware) }));
  configure(oldLink, next);
  writeFileSync(join(etc, 'admit.json'), '{');
  await reload('admission_reload_failed');
  pin(trustIn(next.hardware, next.identity.model_hash, old.trust));
  await reload();
  await until(() => relay.output.stderr.split('evidence_logged').length > 2);
  const { enclaves } = await airlockJson(['fleet', 'list', url, token]);
  expect(enclaves.map(({ state }) => state)).toEqual(['serving', 'serving']);

  // Step 4.
  const trust = published();
  const ahead = loadsWith(trust);
  await eachCalls([...behind, ...ahead], 5);
  expect(await stop(behind)).toEqual([]);

  // Steps 5 and 6.
  const address = `--enclave=${formatAddress(oldLink.address)}`;
  expect(await airlock(['fleet', 'retire', url, token, address])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('has logged its final tally'),
  });
  oldLink.close();
  configure(next);
  await reload();
  await eachCalls(ahead);
  expect(await stop(ahead)).toEqual([]);

  const report = await auditLog(url, trust, { allowOpen: [] });
  expect(report).toMatchObject({ ok: true, enclaves: [{ tail: 'closed' }, { tail: 'current' }] });
  await expect(createClient({ url, trust: oldTrust }).classify('hello')).rejects.toMatchObject({
    code: 'MEASUREMENT_NOT_TRUSTED',
  });
});
