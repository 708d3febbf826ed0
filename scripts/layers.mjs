// Refuses a circle between the parts of a folder, such as host/log and host/policy. Biome finds the
// circles between files, and holds the top folders to their order.
// Plain JavaScript, so that the linter needs no build.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const LAYERED = ['verifier', 'client', 'host', 'web'];

/**
 * For each file or folder directly inside `top`, those that it imports, each with an example.
 * @param {string} top
 * @returns {Map<string, Map<string, string>>}
 */
function importsIn(top) {
  /** @type {(path: string) => string} */
  const partOf = (path) =>
    path
      .split('/', 2)
      .join('/')
      .replace(/\.[jt]s$/, '');
  const imports = new Map();
  for (const name of readdirSync(top, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts')) continue;
    const file = posix.join(top, name.replaceAll('\\', '/'));
    const targets = imports.get(partOf(file)) ?? new Map();
    imports.set(partOf(file), targets);
    for (const [, path = ''] of readFileSync(file, 'utf8').matchAll(
      /(?:from|import)[ (]'(\.[^']+)'/g,
    )) {
      const target = posix.join(posix.dirname(file), path);
      if (partOf(target) !== partOf(file)) targets.set(partOf(target), `${file} imports ${target}`);
    }
  }
  return imports;
}

for (const imports of LAYERED.filter(existsSync).map(importsIn)) {
  const cleared = new Set();
  /** @type {(part: string, way: [string, string][]) => void} */
  const follow = (part, way) => {
    const start = way.findIndex(([earlier]) => earlier === part);
    if (start >= 0) {
      const steps = way.slice(start).map(([, example]) => `\n  ${example}`);
      console.error(`Imports go in a circle through ${part}:${steps.join('')}`);
      process.exitCode = 1;
    } else if (!cleared.has(part)) {
      for (const [next, example] of imports.get(part) ?? [])
        follow(next, [...way, [part, example]]);
      cleared.add(part);
    }
  };
  for (const part of imports.keys()) follow(part, []);
}
