import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { airlock, airlockJson } from '../support/cli.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();

it.each([
  ['ham', 'I wrote a patch for the build script; the kernel thread on the list has the details.'],
  ['spam', 'Click here now for your FREE money! Guaranteed offer. To be removed, reply remove.'],
])(
  "the demo finds the user's own text to be %s, and its bundle verifies offline",
  async (label, text) => {
    const out = scratch.folder();
    const { status, stdout, stderr } = await airlock(['demo', '--text', text, '--out', out]);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toContain(`label: ${label}`);
    expect(stdout).toMatch(/^Verified \(SIMULATED\)$/m);
    expect(stdout).toMatch(/^Rejected \(SIMULATED\).*RESPONSE_HASH_MISMATCH/m);

    const bundle = join(out, 'bundle.json');
    expect(atob(JSON.parse(readFileSync(bundle, 'utf8')).request)).toContain(text);
    expect(statSync(bundle).mode & 0o777).toBe(0o600);
    const report = await airlockJson(['verify', bundle, '--trust', join(out, 'trust.json')]);
    expect(report).toMatchObject({ status: 0, ok: true, code: null, simulated: true });
  },
);
