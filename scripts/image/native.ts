// The machine code of an image: Node, ONNX Runtime, three addons, and the system libraries that they link to.
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readElf } from './elf.js';

export interface Processor {
  /** As `process.arch` names it. */
  arch: string;
  /** Debian's folder, which is built into its loader. */
  libraries: string;
  loader: string;
}

/** By `e_machine`. */
const PROCESSORS: Record<number, Processor> = {
  62: { arch: 'x64', libraries: 'lib/x86_64-linux-gnu', loader: 'lib64/ld-linux-x86-64.so.2' },
  183: { arch: 'arm64', libraries: 'lib/aarch64-linux-gnu', loader: 'lib/ld-linux-aarch64.so.1' },
};

export function processorOf(node: string): Processor {
  const processor = PROCESSORS[readElf(node).machine];
  if (processor === undefined) throw new Error(`${node} is for neither x86-64 nor arm64`);
  return processor;
}

/** Files that packages load by a computed name, which tracing imports cannot find. */
export function addonFiles({ arch }: Processor): string[] {
  return [
    `onnxruntime-node/bin/napi-v6/linux/${arch}/libonnxruntime.so.1`,
    `tokenizers/tokenizers.linux-${arch}-gnu.node`,
    `sodium-native/prebuilds/linux-${arch}/sodium-native.node`,
    `@koromix/koffi-linux-${arch}/index.js`,
    `@koromix/koffi-linux-${arch}/linux_${arch}/koffi.node`,
  ].map((path) => join('node_modules', path));
}

/** What `binaries` link to, at any depth: from the path in the image to the file under `base`. */
export function systemLibraries(
  binaries: readonly string[],
  { libraries, loader }: Processor,
  base: string,
): Map<string, string> {
  const source = (name: string): string => {
    const path = join(base, libraries, name);
    if (existsSync(path)) return path;
    throw new Error(`${path} is missing; the base image must be built on Debian's glibc`);
  };
  const found = new Map([[loader, source(basename(loader))]]);
  const provided = new Set([loader, ...binaries].map((path) => basename(path)));
  const pending = [...binaries];
  for (const binary of pending) {
    for (const name of readElf(binary).needed) {
      if (provided.has(name)) continue;
      provided.add(name);
      found.set(join(libraries, name), source(name));
      pending.push(source(name));
    }
  }
  return found;
}
