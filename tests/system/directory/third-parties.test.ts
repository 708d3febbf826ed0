// The auditor and the manager as processes of their own, set up as docs/directory.md says.

import { copyFileSync, cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { airlock, airlockJson, startDaemon } from '../../support/cli.js';
import { useScratch } from '../../support/scratch.js';
import { policyText, testWitness } from '../../support/witness.js';

const scratch = useScratch();
const TRUST = ['--trust', 'data/trust.json'];

function workplace() {
  const cwd = scratch.folder();
  const settings = (folder, json) => {
    mkdirSync(join(cwd, folder), { recursive: true });
    writeFileSync(join(cwd, folder, 'directory.json'), JSON.stringify(json));
  };
  const start = async (...args) => {
    const daemon = await startDaemon(args, { cwd });
    onTestFinished(() => daemon.stop('SIGKILL'));
    return daemon;
  };
  const keygen = async (file, curve) =>
    JSON.parse((await airlock(['keys', 'keygen', file, '--curve', curve], { cwd })).stdout).hex;
  const run = (...args) => airlockJson([...args, ...TRUST], { cwd });
  const publish = (url, value) => {
    const flags = ['--value', scratch.file('value', value), '--token-file', 'data/admin.token'];
    return run('keys', 'publish', url, 'alice', ...flags);
  };
  const get = (url, ...flags) =>
    run('keys', 'get', url, 'alice', '--state', 'state.json', ...flags);
  return { cwd, settings, start, keygen, run, publish, get };
}

const eventually = (action, expected) =>
  vi.waitFor(async () => expect(await action()).toMatchObject(expected), { timeout: 120_000 });

describe.each([
  ['KT_128_SHA256_Ed25519', 'Ed25519'],
  ['KT_128_SHA256_P256', 'P-256'],
])('%s', (suite, curve) => {
  it('serves only while its auditor keeps up, and the auditor signs no fork', async () => {
    const { cwd, settings, start, keygen, run, publish, get } = workplace();
    settings('data', {
      suite,
      maxBehind: 5000,
      auditorPublicKey: await keygen('auditor.key', curve),
    });
    let dev = await start('dev', '--port=0', '--data=data');
    expect(await publish(dev.url, 'zero')).toMatchObject({ status: 2, code: 'KT_UNAVAILABLE' });

    const audit = () => ['keys', 'audit', dev.url, '--key=auditor.key', '--state=auditor.json'];
    const auditor = await start(...audit(), ...TRUST, '--follow=1');
    await eventually(() => publish(dev.url, 'zero'), { status: 0 });
    await eventually(() => run('infer', dev.url, '--text=hello'), { status: 0 });
    expect((await auditor.stop()).status).toBe(0);
    await eventually(() => get(dev.url), { status: 1, code: 'KT_AUDITOR_LAGGING' });

    await dev.stop();
    cpSync(join(cwd, 'data'), join(cwd, 'copy'), { recursive: true });
    dev = await start('dev', '--port=0', '--data=data');
    expect(await run(...audit())).toMatchObject({ status: 0 });
    await dev.stop();
    dev = await start('dev', '--port=0', '--data=copy');
    expect(await run(...audit())).toMatchObject({ status: 1 });
  });

  it('works through a manager, outlasts its outage and notices its rollback', async () => {
    const { cwd, settings, start, keygen, run, publish, get } = workplace();
    settings('manager', { suite, leafPublicKey: await keygen('data/directory-leaf.key', curve) });
    let manager = await start('keys', 'manage', '--data=manager', '--port=0');
    const restart = () =>
      start('keys', 'manage', '--data=manager', `--port=${new URL(manager.url).port}`);
    copyFileSync(join(cwd, 'manager/for-relay.json'), join(cwd, 'data/directory.json'));
    const witness = await testWitness('ann');
    onTestFinished(witness.close);
    const witnesses = `--witnesses=${scratch.file('policy', policyText([witness]))}`;
    const { url } = await start('dev', '--port=0', '--data=data', witnesses);
    expect(await publish(url, 'zero')).toMatchObject({ status: 0, version: 0 });
    expect(await run('audit', url, witnesses)).toMatchObject({ status: 0 });
    expect(await run('infer', url, '--text=hello', witnesses)).toMatchObject({ status: 0 });

    await manager.stop('SIGKILL');
    cpSync(join(cwd, 'manager'), join(cwd, 'copy'), { recursive: true });
    expect(await publish(url, 'one')).toMatchObject({ status: 2, code: 'KT_UNAVAILABLE' });
    manager = await restart();
    expect(await publish(url, 'one')).toMatchObject({ status: 0, version: 1 });
    expect(await get(url, '--at-version=0')).toMatchObject({ status: 0, value: btoa('zero') });
    expect(await run('keys', 'audit', url)).toMatchObject({ status: 0 });

    expect((await manager.stop()).status).toBe(0);
    rmSync(join(cwd, 'manager'), { recursive: true });
    cpSync(join(cwd, 'copy'), join(cwd, 'manager'), { recursive: true });
    await restart();
    expect(await get(url)).toMatchObject({ status: 1, code: 'KT_INCONSISTENT' });
  });
});
