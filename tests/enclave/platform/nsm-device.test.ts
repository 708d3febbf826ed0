// The ioctl itself is tested inside a guest, in tests/system/vm.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { namesAwsRoot, openNsm } from '../../../enclave/platform/nsm-device.js';
import { simulatedNsm } from '../../../simulator/nitro.js';
import { createRoot } from '../../../simulator/root.js';
import { dataBytes, dataPath, describeWithData } from '../../support/data.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();

it('names the device that is missing', async () => {
  const path = join(scratch.folder(), 'nsm');
  await expect(openNsm(path)).rejects.toThrow(
    `cannot open ${path}, which only a Nitro enclave has`,
  );
});

it.runIf(process.platform === 'linux')("gives the kernel's error for another file", async () => {
  await expect(openNsm(scratch.file('nsm', ''))).rejects.toMatchObject({
    code: 'EVIDENCE_UNAVAILABLE',
    message: expect.stringMatching(/nsm gave no attestation: ioctl ENOTTY$/),
  });
});

it("does not take an emulator's document for AWS's", async () => {
  const nsm = simulatedNsm({ root: createRoot(Date.now()), pcrs: new Map(), clock: Date.now });
  const document = await nsm.attest({ public_key: null, user_data: null, nonce: null });
  expect(namesAwsRoot(document)).toBe(false);
});

describeWithData('documents from Nitro hardware', () => {
  it.each(readdirSync(dataPath('nitro')))("takes %s for AWS's", (name) => {
    expect(namesAwsRoot(dataBytes('nitro', name))).toBe(true);
  });
});
