// The files of the client package: those of the build that its exports and commands reach, unchanged.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { COMMANDS } from '../../cli/catalogue.js';
import { isInClient } from '../../cli/client-catalogue.js';
import { AS_NODE_RESOLVES, packagePapers } from '../image/modules.js';

export const NODE_CRYPTO = './dist/protocol/crypto/native-no-addon.js';

/** Loaded on demand, and only where IS_CLIENT_PACKAGE is false. */
const LEFT_OUT = /\/(?:lmdb\/lock|hub\/hub)\.js$/;

const clientOnly: Plugin = {
  name: 'client-only',
  setup({ onResolve, initialOptions }) {
    if (initialOptions.platform === 'node')
      onResolve({ filter: /^#crypto$/ }, () => ({ path: posix.resolve(NODE_CRYPTO) }));
    onResolve({ filter: /^\./ }, ({ kind, path, importer }) => {
      const absent = importer.endsWith('catalogue.js') || LEFT_OUT.test(path);
      return kind === 'dynamic-import' && absent ? { external: true } : undefined;
    });
  },
};

/** `exported` are the modules that package.json exports. Paths start from the working directory. */
export async function clientFiles(exported: string[]): Promise<string[]> {
  const commands = COMMANDS.filter(isInClient).map(
    ([words]) => `dist/cli/commands/${words.replaceAll(' ', '-')}.js`,
  );
  const programs = ['dist/cli/main.js', 'dist/client/audit/worker.js', ...commands];
  const code = [
    ...(await reached([...exported, ...programs], AS_NODE_RESOLVES)),
    // A bundler takes other files of some dependencies than Node does.
    ...(await reached(exported, { platform: 'browser', external: ['node:*'] })),
    ...declarations(exported),
  ];
  const papers = packagePapers('.', [...code, ...nestedManifests(code)]);
  return [...new Set([...code, ...papers, 'dist/verify.html', 'dist/chat.html', 'LICENSE'])];
}

/** A dependency's own copy of another stays, even with no file in use, or `npm ls` reports a fault. */
function nestedManifests(files: string[]): string[] {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  return Object.keys(packages)
    .filter((folder) => {
      const [owner, nested] = folder.split('/node_modules/');
      return nested !== undefined && files.some((file) => file.startsWith(`${owner}/`));
    })
    .map((folder) => `${folder}/package.json`);
}

/** esbuild only follows the imports; nothing is bundled. */
async function reached(entryPoints: string[], resolution: BuildOptions): Promise<string[]> {
  const { metafile } = await build({
    ...resolution,
    entryPoints,
    bundle: true,
    write: false,
    outdir: 'unused',
    format: 'esm',
    logLevel: 'silent',
    plugins: [clientOnly],
    metafile: true,
  });
  return Object.keys(metafile.inputs);
}

/** Ours that the exports reach, and all of each dependency that one of ours names. */
function declarations(exported: string[]): string[] {
  const typesOf = (path: string): string => posix.normalize(path).replace(/\.js$/, '.d.ts');
  const ours = new Set(exported.map(typesOf));
  const named = new Set<string>();
  for (const file of ours) {
    const text = readFileSync(file, 'utf8').replace(/\/\*\*.*?\*\//gs, '');
    for (const [, path = ''] of text.matchAll(/(?:from |import[ (])['"]([^'"]+)['"]/g)) {
      if (path.startsWith('.')) ours.add(typesOf(posix.join(posix.dirname(file), path)));
      else named.add(`node_modules/${packageOf(path)}`);
    }
  }
  const theirs = [...named].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .filter((name) => /\.d\.m?ts$/.test(name))
      .map((name) => posix.join(folder, name)),
  );
  return [...ours, ...theirs];
}

export function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}
