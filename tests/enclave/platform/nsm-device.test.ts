// The ioctl itself is tested inside a guest, in tests/system/vm.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openNsm } from '../../../enclave/platform/nsm-device.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();

it('names the device that is missing', () => {
  const path = join(scratch.folder(), 'nsm');
  expect(() => openNsm(path)).toThrow(`cannot open ${path}, which only a Nitro enclave has`);
});

it("gives the kernel's error for a file that is not the device, to each caller", async () => {
  const device = openNsm(scratch.file('nsm', ''));
  const attempts = [1, 2].map(() =>
    device.attest({ public_key: null, user_data: null, nonce: null }).catch((error) => error),
  );
  for (const error of await Promise.all(attempts)) {
    expect(error.code).toBe('EVIDENCE_UNAVAILABLE');
    expect(error.message).toMatch(/nsm gave no attestation: ioctl ENOTTY$/);
  }
});
