// Lays out the whole file system of an enclave image.
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readModel } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import type { ImageSettings } from '../../enclave/settings.js';
import { equal } from '../../protocol/bytes.js';
import { packagePapers, reachableModules } from './modules.js';
import { addonFiles, processorOf, systemLibraries } from './native.js';

/** scikit-learn's text models change case by the locale, of which the runtime loads every part. */
const LOCALE = 'usr/lib/locale/C.utf8';

export interface Sources {
  /** A built checkout, with the addons for the processor of `node`. */
  project: string;
  node: string;
  /** The root of the system whose libraries `node` runs on. */
  base: string;
}

/** `settings.model` is where the model is now. Without one, the image takes any from its relay. */
export async function assemble(
  root: string,
  sources: Sources,
  settings: ImageSettings,
): Promise<void> {
  fs.mkdirSync(root);
  const model = settings.model && (await addModel(root, settings.model, settings));
  await addProgram(root, sources);
  writeJson(join(root, 'app/settings.json'), { ...settings, model });
  forgetTheBuild(root);
}

async function addProgram(root: string, { project, node, base }: Sources): Promise<void> {
  const processor = processorOf(node);
  const addons = addonFiles(processor);
  const code = [...(await reachableModules(project)), ...addons];
  for (const path of [...code, ...packagePapers(project, code)])
    copy(join(project, path), join(root, 'app', path));
  const { type, imports } = JSON.parse(fs.readFileSync(join(project, 'package.json'), 'utf8'));
  writeJson(join(root, 'app/package.json'), { type, imports });

  const binaries = addons.filter((path) => !path.endsWith('.js')).map((p) => join(project, p));
  copy(node, join(root, 'usr/local/bin/node'));
  for (const [path, source] of systemLibraries([node, ...binaries], processor, base))
    copy(source, join(root, path));
  // Without it in the base, a model that needs it has failed to load already.
  if (fs.existsSync(join(base, LOCALE)))
    fs.cpSync(join(base, LOCALE), join(root, LOCALE), { recursive: true, dereference: true });
}

/** Writes the files that the model's hash covers. Gives the model's path in the image. */
async function addModel(
  root: string,
  model: string,
  { hashScheme }: ImageSettings,
): Promise<string> {
  const { id, contents, hash } = await readModel(model, hashScheme);
  // A model that cannot run should fail here, and not in an enclave that has no console.
  (await loadModel(contents)).close();
  const isFolder = fs.statSync(model).isDirectory();
  const path = join('/model', isFolder ? id : basename(model));
  const folder = isFolder ? path : dirname(path);
  for (const [name, bytes] of contents.files) {
    const target = join(root, folder, name);
    fs.mkdirSync(dirname(target), { recursive: true });
    fs.writeFileSync(target, bytes);
  }
  if (!equal((await readModel(join(root, path), hashScheme)).hash, hash))
    throw new Error(`the copy of ${model} has another hash`);
  return path;
}

/** The times and modes would otherwise depend on the checkout and its umask. */
function forgetTheBuild(root: string): void {
  for (const name of ['', ...fs.readdirSync(root, { recursive: true, encoding: 'utf8' })]) {
    const path = join(root, name);
    const runs = fs.statSync(path).isDirectory() || /^(?:usr|lib|lib64)\//.test(name);
    fs.chmodSync(path, runs ? 0o755 : 0o644);
    fs.utimesSync(path, 0, 0);
  }
}

function copy(source: string, target: string): void {
  fs.mkdirSync(dirname(target), { recursive: true });
  fs.copyFileSync(source, target);
}

function writeJson(path: string, value: unknown): void {
  fs.writeFileSync(path, `${JSON.stringify(value, null, 2)}\n`);
}
