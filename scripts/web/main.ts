// Builds the pages into dist/. scripts/setup.mjs runs it after the compiler.
import { writeFile } from 'node:fs/promises';
import { buildPage, type Page } from './page.js';

const PAGES: Record<string, Page> = {
  // Not minified, so that those who rely on it can read it.
  'verify.html': { folder: 'verify', script: 'main.ts', connect: "'none'", minify: false },
  'explorer.html': { folder: 'explorer', script: 'main.ts', connect: "'self'", minify: true },
  'explorer-dev.html': { folder: 'explorer', script: 'dev.ts', connect: "'self'", minify: true },
  // The reader names the relay.
  'chat.html': { folder: 'chat', script: 'main.ts', connect: 'http: https:', minify: false },
  'chat-dev.html': { folder: 'chat', script: 'dev.ts', connect: "'self'", minify: true },
};

await Promise.all(
  Object.entries(PAGES).map(async ([name, page]) =>
    writeFile(`dist/${name}`, await buildPage(page)),
  ),
);
