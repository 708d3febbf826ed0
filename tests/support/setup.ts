import fc from 'fast-check';
import { afterAll } from 'vitest';
import { opened } from './opened.js';

// The same cases on every run. Set AIRLOCK_TEST_SEED to search elsewhere.
fc.configureGlobal({ seed: Number(process.env.AIRLOCK_TEST_SEED ?? 1), numRuns: 200 });

afterAll(() => {
  for (const one of opened.splice(0)) one.close();
});
