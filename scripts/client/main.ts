// Writes the package airlock-tee-client as a folder, which `npm pack` or `npm publish` takes as it is.
// Its dependencies are bundled, cut to the files in use: whole, they alone would take 12 MB.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLIENT_PACKAGE } from '../../cli/package.js';
import { clientFiles, NODE_CRYPTO, packageOf } from './files.js';

const FOLDER = join('.cache', CLIENT_PACKAGE);

const readManifest = (folder: string) =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const { version, license, type, engines, bin, types, exports, imports } = readManifest('.');

const files = await clientFiles(
  Object.values<string>(exports).filter((path) => path.endsWith('.js')),
);
const bundled = new Set(
  files.flatMap((path) => /^node_modules\/(.+)/.exec(path)?.slice(1) ?? []).map(packageOf),
);
const dependencies = [...bundled].sort().map((name) => {
  return [name, readManifest(join('node_modules', name)).version];
});

const manifest = {
  name: CLIENT_PACKAGE,
  version,
  description: "Airlock's client, proxy and offline verifier, with no runtime, database or addon",
  license,
  type,
  engines,
  bin,
  types,
  exports,
  imports: { ...imports, '#crypto': { ...imports['#crypto'], node: NODE_CRYPTO } },
  dependencies: Object.fromEntries(dependencies),
  bundleDependencies: [...bundled].sort(),
};

rmSync(FOLDER, { recursive: true, force: true });
for (const file of files) cpSync(file, join(FOLDER, file), { dereference: true });
cpSync('scripts/client/README.md', join(FOLDER, 'README.md'));
writeFileSync(join(FOLDER, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
