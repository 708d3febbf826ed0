import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { failOnSkip } from './tests/support/fail-on-skip.js';

process.env.ORT_DISABLE_TELEMETRY = '1';

function project(name: string, crypto: string, test: object) {
  const backend = fileURLToPath(new URL(`protocol/crypto/${crypto}.ts`, import.meta.url));
  return {
    resolve: { alias: { '#crypto': backend } },
    test: {
      name,
      env: { AIRLOCK_TEST_CRYPTO: crypto },
      setupFiles: ['tests/support/setup.ts'],
      // These only end a test that hangs. No test asserts on time.
      testTimeout: 120_000,
      hookTimeout: 120_000,
      // Loading every module again for each file would take longer than the tests do.
      isolate: false,
      ...test,
    },
  };
}

export default defineConfig({
  test: {
    maxWorkers: 2,
    reporters: ['default', failOnSkip],
    projects: [
      project('native', 'native', {
        include: ['tests/**/*.test.ts'],
        exclude: ['tests/system/**', 'tests/models/**'],
      }),
      // What a browser runs.
      project('portable', 'portable', {
        include: [
          'tests/protocol/**/*.test.ts',
          'tests/verifier/**/*.test.ts',
          'tests/web/**/*.test.ts',
        ],
      }),
      // These need the hub and Python. Each takes both cores, so they run in turn.
      project('models', 'native', {
        include: ['tests/models/**/*.test.ts'],
        fileParallelism: false,
        testTimeout: 1_200_000,
        hookTimeout: 1_200_000,
      }),
      // These need more than Node (QEMU, buildah, PostgreSQL), or more time than `npm test` has.
      project('system', 'native', {
        include: ['tests/system/**/*.test.ts'],
        testTimeout: 1_200_000,
        hookTimeout: 1_200_000,
      }),
    ],
  },
});
