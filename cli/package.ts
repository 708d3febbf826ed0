import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

// This file runs from dist/cli.
const ROOT = new URL('../../', import.meta.url);

export const VERSION: string = JSON.parse(
  readFileSync(new URL('package.json', ROOT), 'utf8'),
).version;
export const DEFAULT_MODEL: string = fileURLToPath(new URL('models/spam-classifier', ROOT));
