import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './programs.js';

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

async function mirror() {
  const uris = await run('apt-get', ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian']);
  if (uris.trim() === '') throw new Error('apt knows no Debian mirror; run apt-get update');
  return uris.split('\n')[0];
}

/**
 * Unpacks an arm64 package and all that it depends on, and gives their root. apt keeps its lists
 * in `folder`, so this machine's stay as they are.
 */
export async function debianArm64(folder, suite, name) {
  const at = (path) => join(folder, path);
  for (const path of ['lists/partial', 'archives/partial', 'root', 'none'])
    mkdirSync(at(path), { recursive: true });
  writeFileSync(at('sources.list'), `deb [signed-by=${KEYRING}] ${await mirror()} ${suite} main\n`);
  writeFileSync(at('status'), '');
  const options = Object.entries({
    'APT::Architecture': 'arm64',
    'APT::Architectures': 'arm64',
    'Dir::Etc::SourceList': at('sources.list'),
    'Dir::Etc::SourceParts': at('none'),
    'Dir::State': folder,
    'Dir::State::Status': at('status'),
    'Dir::Cache': folder,
    'Debug::NoLocking': true,
  }).map(([key, value]) => `--option=${key}=${value}`);
  await run('apt-get', [...options, '--error-on=any', 'update']);
  const download = ['install', '--yes', '--download-only', '--no-install-recommends', name];
  await run('apt-get', [...options, ...download]);
  for (const file of readdirSync(at('archives')).filter((each) => each.endsWith('.deb')))
    await run('dpkg-deb', ['--extract', at(`archives/${file}`), at('root')]);
  symlinkSync('usr/lib', at('root/lib'));
  return at('root');
}
