// The manual points only at what exists: pages, headings, source paths and npm scripts.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/data.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const exists = (path) => existsSync(join(ROOT, path));
const prose = (text) => text.replace(/^```.*?^```/gms, '');
const found = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match);

const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const PAGES = ['.', 'docs', 'vectors', 'models/spam-classifier'].flatMap(pagesIn);

const FOLDERS = readdirSync(ROOT, { withFileTypes: true })
  .filter(
    (entry) =>
      entry.isDirectory() && !/^(?:\.git|\.cache|node_modules|airlock-.*)$/.test(entry.name),
  )
  .map(({ name }) => name.replace('.', '\\.'));
const SOURCE_PATH = new RegExp(`(?<![\\w./:@-])((?:${FOLDERS.join('|')})/[\\w./-]*[\\w/])`, 'g');

/** As GitHub makes them. */
const anchors = (page) =>
  found(prose(read(page)), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const links = (page, text) =>
  found(prose(text), /\]\((?!https?:)([^)]+)\)/g).map((link) => {
    const [path, anchor] = link.split('#');
    return { link, anchor, target: path ? normalize(join(dirname(page), path)) : page };
  });

function broken(page, text) {
  const { scripts } = JSON.parse(read('package.json'));
  const code = [...found(text, /^```\w*\n(.*?)^```/gms), ...found(prose(text), /`([^`]+)`/g)];
  return [
    ...links(page, text)
      .filter(
        ({ target, anchor }) => !exists(target) || (anchor && !anchors(target).includes(anchor)),
      )
      .map(({ link }) => link),
    ...found(code.join('\n'), SOURCE_PATH).filter((path) => !exists(path)),
    ...found(text, /npm run (?:-s )?([\w:-]+)/g).filter((name) => !(name in scripts)),
  ];
}

it.each(PAGES)('%s names nothing that is missing', (page) => {
  expect(broken(page, read(page))).toEqual([]);
});

it('notices each kind of dead reference', () => {
  const text = '[a](gone.md) [b](concepts.md#gone) [c](#glossary) `host/gone.ts` `npm run gone`';
  expect(broken('docs/concepts.md', text)).toEqual([
    'gone.md',
    'concepts.md#gone',
    'host/gone.ts',
    'gone',
  ]);
});

it('links to each page from the README', () => {
  const linked = links('README.md', read('README.md')).map(({ target }) => target);
  expect(pagesIn('docs').filter((page) => !linked.includes(page))).toEqual([]);
});
