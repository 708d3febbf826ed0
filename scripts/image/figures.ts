// Prints the figures of docs/image.md: for the unpacked image named as the argument, or else for
// one assembled from this checkout, this Node and the spam classifier.
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { assemble } from './assemble.js';

const project = fileURLToPath(new URL('../../..', import.meta.url));

const PARTS: Record<string, RegExp> = {
  Node: /^usr\/local\//,
  'System libraries': /^(?:usr\/)?lib(?:64)?\//,
  Packages: /^app\/node_modules\//,
  "Airlock's code": /^app\/(?!node_modules\/)/,
  Model: /^model\//,
  Total: /^/,
};

const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);
const linesIn = (path: string): number => readFileSync(path, 'utf8').trimEnd().split('\n').length;
const packageOf = (file: string): string | undefined =>
  /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0];

function table(head: string[], rows: (string | number)[][]): string {
  const lines = [head, head.map(() => '---'), ...rows];
  return lines.map((row) => `| ${row.map((c) => c.toLocaleString('en')).join(' | ')} |\n`).join('');
}

function figures(root: string): string {
  const files = readdirSync(root, { recursive: true, encoding: 'utf8' })
    .filter((name) => statSync(join(root, name)).isFile())
    .sort();
  const size = (names: string[]): string =>
    (sum(names.map((name) => statSync(join(root, name)).size)) / 1e6).toFixed(2);

  const parts = Object.entries(PARTS).map(([part, pattern]) => {
    const names = files.filter((name) => pattern.test(name));
    return [part, names.length, size(names)];
  });
  const code = ['enclave/', 'link/', 'protocol/', ''].map((folder) => {
    const sources = files
      .filter((name) => name.startsWith(`app/dist/${folder}`))
      .map((name) => join(project, name.slice('app/dist/'.length).replace(/\.js$/, '.ts')));
    return [folder ? `\`${folder}\`` : 'Total', sources.length, sum(sources.map(linesIn))];
  });
  const packages = [...new Set(files.flatMap((name) => packageOf(name) ?? []))].map((folder) => {
    const { name, version } = JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
    const names = files.filter((file) => packageOf(file) === folder);
    const scripts = names.filter((file) => /\.[cm]?js$/.test(file));
    return [`\`${name}\``, version, sum(scripts.map((f) => linesIn(join(root, f)))), size(names)];
  });
  return [
    table(['Part', 'Files', 'MB'], parts),
    table(["Airlock's code", 'Files', 'Lines of TypeScript'], code),
    table([`Package (${packages.length})`, 'Version', 'Lines of JavaScript', 'MB'], packages),
  ].join('\n');
}

const [given] = process.argv.slice(2);
if (given !== undefined) process.stdout.write(figures(given));
else {
  const folder = mkdtempSync(join(tmpdir(), 'airlock-image-'));
  try {
    const model = join(project, 'models/spam-classifier');
    await assemble(join(folder, 'root'), { project, node: process.execPath, base: '/' }, { model });
    process.stdout.write(figures(join(folder, 'root')));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
