// The JavaScript of an image: the files that the enclave can import, unchanged, and no others.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type BuildOptions, build } from 'esbuild';

const ENTRIES = ['dist/enclave/main.js', 'dist/enclave/model/workers/worker.js'];
const OUR_MEASURED_CODE = /^dist\/(?:enclave|link|protocol)\//;
const PACKAGE_PAPERS = /^(?:package\.json$|licen[cs]e|notice)/i;

/** And not as a bundler would. */
export const AS_NODE_RESOLVES: Pick<BuildOptions, 'platform' | 'mainFields' | 'conditions'> = {
  platform: 'node',
  mainFields: ['main'],
  conditions: ['module-sync', 'node-addons'],
};

/** Gives paths relative to `project`. esbuild only follows the imports; nothing is bundled. */
export async function reachableModules(project: string): Promise<string[]> {
  const { metafile } = await build({
    absWorkingDir: project,
    entryPoints: ENTRIES,
    bundle: true,
    write: false,
    outdir: 'unused',
    metafile: true,
    logLevel: 'silent',
    ...AS_NODE_RESOLVES,
    format: 'esm',
    ignoreAnnotations: true,
    loader: { '.node': 'empty' },
  });
  const modules = Object.keys(metafile.inputs).filter((path) => !path.endsWith('.node'));
  const stray = modules.find(
    (path) => !path.startsWith('node_modules/') && !OUR_MEASURED_CODE.test(path),
  );
  if (stray !== undefined) throw new Error(`the enclave imports ${stray}, which is not its code`);
  return modules;
}

/** The package.json files, which steer Node's resolution, and the licences above `files`. */
export function packagePapers(project: string, files: readonly string[]): string[] {
  const folders = new Set(files.filter((path) => path.startsWith('node_modules/')).map(dirname));
  for (const folder of folders) if (folder !== 'node_modules') folders.add(dirname(folder));
  return [...folders].flatMap((folder) =>
    readdirSync(join(project, folder), { withFileTypes: true })
      .filter((entry) => entry.isFile() && PACKAGE_PAPERS.test(entry.name))
      .map(({ name }) => join(folder, name)),
  );
}
