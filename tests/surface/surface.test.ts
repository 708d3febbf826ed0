// Programs are written against public.txt. A line may be added to it, and never removed.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { COMMANDS } from '../../cli/catalogue.js';
import { createProgram } from '../../cli/program.js';
import { startDaemon } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const read = (path) => readFileSync(path, 'utf8');
const listing = read(join(ROOT, 'tests/surface/public.txt')).trim().split('\n');
const listed = (kind) => listing.filter((line) => line.startsWith(`${kind} `));

function expectListed(kind, present) {
  const [promised, now] = [new Set(listed(kind)), new Set(present)];
  expect(
    [...promised].filter((line) => !now.has(line)),
    'these have gone',
  ).toEqual([]);
  expect(
    [...now].filter((line) => !promised.has(line)),
    'add these to public.txt',
  ).toEqual([]);
}

/** Values and types alike, from the declarations that users get. */
function exportsOf(module) {
  const text = read(module.replace(/\.js$/, '.d.ts'));
  const all = (pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
  return [
    ...all(/^export (?:declare )?(?:abstract )?(?:function|const|class|interface|type) (\w+)/gm),
    ...all(/^export (?:type )?\{([^}]*)\}/gm).flatMap(
      (names) => names.match(/\w+(?=\s*(?:,|$))/g) ?? [],
    ),
    ...all(/^export \* from '(.*)'/gm).flatMap((path) => exportsOf(join(dirname(module), path))),
  ];
}

function commandLines(command, path) {
  const words = [path, ...command.registeredArguments.map((one) => `<${one.name()}>`)].join(' ');
  return [
    `command ${words}`,
    ...command.options.map(({ long }) => `command ${path} ${long}`),
    ...command.commands.flatMap((child) => commandLines(child, `${path} ${child.name()}`)),
  ];
}

it('keeps every export', async () => {
  const present = [];
  for (const [subpath, file] of Object.entries(
    JSON.parse(read(join(ROOT, 'package.json'))).exports,
  )) {
    if (!file.endsWith('.js')) continue;
    const names = [...exportsOf(join(ROOT, file)), ...Object.keys(await import(join(ROOT, file)))];
    present.push(...names.map((name) => `export airlock-tee${subpath.slice(1)} ${name}`));
  }
  expectListed('export', present);
});

it('keeps every command and flag', async () => {
  expectListed('command', commandLines(await createProgram(COMMANDS), 'airlock'));
});

it('keeps every route', async () => {
  const dev = await startDaemon(['dev', '--port=0', `--data=${scratch.folder()}`]);
  const isGone = async (line) => {
    const [, method, path] = line.replaceAll(/\{\w+\}/g, '1').split(' ');
    const response = await fetch(dev.url + path, { method, redirect: 'manual' });
    return /^{.*("no such route"|"METHOD_NOT_ALLOWED")/.test(await response.text());
  };
  try {
    for (const line of listed('route')) expect(await isGone(line), line).toBe(false);
    for (const line of ['route GET /gone', 'route POST /metrics'])
      expect(await isGone(line), line).toBe(true);
  } finally {
    await dev.stop();
  }
});
