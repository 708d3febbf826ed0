import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);

export const VERSION: string = require('#package').version;
export const DEFAULT_MODEL: string = join(
  dirname(require.resolve('#package')),
  'models/spam-classifier',
);
