// Makes one self-contained HTML file of a page's markup, script and styles.
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { build, type Plugin } from 'esbuild';

const SOURCE = 'web';

export interface Page {
  /** Holds `page.html` and `page.css`. */
  folder: string;
  script: string;
  /** Whom the page may call. */
  connect: "'none'" | "'self'" | 'http: https:';
  minify: boolean;
}

/** package.json maps #crypto into dist/, which would bring in a second copy of each error class. */
const portableCrypto: Plugin = {
  name: 'portable-crypto',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^#crypto$/ }, () => ({ path: resolve('protocol/crypto/portable.ts') })),
};

export async function buildPage({ folder, script, connect, minify }: Page): Promise<string> {
  const [markup, code, styles] = await Promise.all([
    readFile(`${SOURCE}/${folder}/page.html`, 'utf8'),
    bundle(`${SOURCE}/${folder}/${script}`, minify),
    bundle(`${SOURCE}/${folder}/page.css`, minify),
  ]);
  const policy = [
    "default-src 'none'",
    `script-src ${hashSource(code)}`,
    `style-src ${hashSource(styles)}`,
    `connect-src ${connect}`,
    "base-uri 'none'",
    "form-action 'none'",
    // With no policy allowed, the browser refuses every way of turning text into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ');
  const parts: Record<string, string> = {
    policy: `<meta http-equiv="Content-Security-Policy" content="${policy}">`,
    styles: `<style>${styles}</style>`,
    script: `<script type="module">${code}</script>`,
  };
  return markup.replace(/<!-- (policy|styles|script) -->/g, (_, name: string) => parts[name] ?? '');
}

async function bundle(entry: string, minify: boolean): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'browser',
    target: 'es2023',
    minify,
    plugins: [portableCrypto],
  });
  const text = outputFiles.map((file) => file.text).join('');
  // An HTML parser would end the element early, or change what the hash covers.
  if (/<\/(?:script|style)|<!--|[\r\0]/i.test(text)) throw new Error(`${entry} cannot be inlined`);
  return text;
}

function hashSource(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}
