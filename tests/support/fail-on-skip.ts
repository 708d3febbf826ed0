/** Under AIRLOCK_FAIL_ON_SKIP, missing outside data must not pass for a green run. */
export const failOnSkip = {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    if (!process.env.AIRLOCK_FAIL_ON_SKIP || skipped.length === 0) return;
    for (const test of skipped) console.error(`Skipped, which is not allowed: ${test.fullName}`);
    process.exitCode = 1;
  },
};
