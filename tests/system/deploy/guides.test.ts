// What the deployment guides ask of a machine, against what the product needs.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { airlock } from '../../support/cli.js';
import { ROOT } from '../../support/data.js';
import { NODE_VERSION } from '../support/images.js';
import { run, which } from '../support/programs.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const NITRO = read('docs/deploy-nitro.md').replace(/\s+/g, ' ');

it("names the newest glibc that one of the relay's addons links to", async () => {
  const folders = [
    '@lmdb/lmdb-linux-x64',
    'sodium-native/prebuilds/linux-x64',
    '@koromix/koffi-linux-x64/linux_x64',
  ];
  const addons = folders.flatMap((name) => {
    const folder = join(ROOT, 'node_modules', name);
    const files = readdirSync(folder).filter((file) => /(?<!musl)\.node$/.test(file));
    return files.map((file) => join(folder, file));
  });
  const versions = await run(which('readelf'), ['--version-info', ...addons]);
  const minors = [...versions.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
  expect(NITRO).toContain(`need glibc 2.${Math.max(...minors)},`);
});

it("gives nitro-cli's groups to the operator, and none to the relay", () => {
  expect(NITRO).toContain('usermod -aG ne,docker');
  expect(read('deploy/airlock-relay.service')).not.toMatch(/^(?:Supplementary)?Groups?=/m);
});

it("leaves an enclave's memory to a command that gives a figure", async () => {
  expect(NITRO).toContain('take the figure for Nitro that [`airlock model check`]');
  const { stdout } = await airlock(['model', 'check', join(ROOT, 'models/spam-classifier')]);
  expect(stdout).toMatch(/on Nitro, \d+ MiB/);
});

it("names the Dockerfile's base, and no other", () => {
  const named = read('docs/image.md').match(/(?<=node:)[\d.]+(?=-bookworm)/g);
  expect(new Set(named)).toEqual(new Set([NODE_VERSION]));
});

it('shows no database URL without TLS', () => {
  const urls = read('docs/operations.md').match(/postgres:\/\/\S+@\S+/g);
  expect(urls).not.toHaveLength(0);
  expect(urls.filter((url) => !url.includes('sslmode=verify-full'))).toEqual([]);
});
