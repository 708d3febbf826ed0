import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);

export const FULL_PACKAGE = 'airlock-tee';
export const CLIENT_PACKAGE = 'airlock-tee-client';

export const VERSION: string = require('#package').version;
/** The two packages hold the same code. The client's leaves files out. */
export const IS_CLIENT_PACKAGE: boolean = require('#package').name === CLIENT_PACKAGE;
export const DEFAULT_MODEL: string = join(
  dirname(require.resolve('#package')),
  'models/spam-classifier',
);
