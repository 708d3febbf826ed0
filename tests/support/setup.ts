import fc from 'fast-check';

// The same cases on every run. Set AIRLOCK_TEST_SEED to search elsewhere.
fc.configureGlobal({ seed: Number(process.env.AIRLOCK_TEST_SEED ?? 1), numRuns: 200 });
