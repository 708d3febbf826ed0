// Outside vectors and real evidence. They are not in the repository; see docs/testing.md.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, it } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FOLDER = process.env.AIRLOCK_TEST_DATA ?? join(ROOT, '..', 'shared', 'data');

export const dataPath = (...parts) => join(FOLDER, ...parts);
export const dataBytes = (...parts) => new Uint8Array(readFileSync(dataPath(...parts)));
export const dataJson = (...parts) => JSON.parse(readFileSync(dataPath(...parts), 'utf8'));

/** A suite that reads the outside data, or one skipped test where there is none. */
export function describeWithData(name, suite) {
  if (existsSync(FOLDER)) describe(name, suite);
  else it(name, (test) => test.skip('the outside test data is missing'));
}
