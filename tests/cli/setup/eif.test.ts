import { X509Certificate } from 'node:crypto';
import { expect, it } from 'vitest';
import { measureEif } from '../../../cli/setup/eif.js';
import { encodeCbor } from '../../../protocol/cbor.js';
import { createRoot } from '../../../simulator/root.js';
import {
  APPLICATION,
  BOOT,
  CMDLINE,
  KERNEL,
  METADATA,
  PCRS,
  pcrOf,
  RAMDISK,
  SECTIONS,
  SIGNATURE,
  writeEif,
} from '../../support/eif.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const measure = (bytes) => measureEif(scratch.file('image.eif', bytes));
const withField = (at, value) => writeEif(SECTIONS, (file) => file.writeUInt16BE(value, at));
const plus = (...sections) => writeEif([...SECTIONS, ...sections]);

const { certificate } = createRoot(Date.now());
const pem = [...Buffer.from(new X509Certificate(certificate).toString())];
const signature = [SIGNATURE, encodeCbor([{ signing_certificate: pem, signature: [0] }])];

it('measures the kernel, the command line and the ramdisks, and not the metadata', async () => {
  expect(await measure(writeEif())).toEqual({ architecture: 'x86_64', measurements: PCRS });
  const bare = writeEif(SECTIONS.filter(([type]) => type !== METADATA));
  expect((await measure(bare)).measurements).toEqual(PCRS);
});

it("adds PCR8, over the DER of the signer's certificate", async () => {
  const { measurements } = await measure(plus(signature));
  expect(measurements).toEqual({ ...PCRS, pcr8: pcrOf(certificate) });
});

it('folds every flag but the architecture into PCR0', async () => {
  expect(await measure(withField(6, 0x0001))).toEqual({
    architecture: 'aarch64',
    measurements: PCRS,
  });
  const { measurements } = await measure(withField(6, 0x0241));
  expect(measurements).toEqual({ ...PCRS, pcr0: pcrOf(`${BOOT}${APPLICATION}\x02\x40`) });
});

it.each([
  ['does not start with ".eif"', Buffer.alloc(0)],
  ['does not start with ".eif"', withField(0, 0)],
  ['cut short', writeEif().subarray(0, 100)],
  ['cut short', writeEif().subarray(0, 550)],
  ['cut short', writeEif().subarray(0, -1)],
  ['version 1', withField(4, 1)],
  ['version 5', withField(4, 5)],
  ['claims 33 sections', withField(26, 33)],
  ['bytes follow', withField(26, 5)],
  ['bytes follow', Buffer.concat([writeEif(), Buffer.of(0)])],
  ['section 1 is not where', withField(28 + 8 + 6, 548)],
  ['section 0 is not where', withField(284 + 6, 1)],
  ['checksum is wrong', writeEif().fill(0, 2000, 2001)],
  ['unknown type', plus([0, ''])],
  ['unknown type', plus([6, ''])],
  ['2 kernel sections', plus([KERNEL, ''])],
  ['0 cmdline sections', writeEif(SECTIONS.filter(([type]) => type !== CMDLINE))],
  ['no ramdisk', writeEif(SECTIONS.filter(([type]) => type !== RAMDISK))],
  ['before the kernel', writeEif([[RAMDISK, ''], ...SECTIONS])],
  ['more than one signature', plus(signature, signature)],
  ['signature is too long', plus([SIGNATURE, Buffer.alloc(32_769)])],
  ['no certificate', plus([SIGNATURE, encodeCbor([])])],
  ['no certificate', plus([SIGNATURE, encodeCbor([{ signing_certificate: [1] }])])],
])('refuses an image: %s (%#)', async (reason, bytes) => {
  await expect(measure(bytes)).rejects.toMatchObject({
    code: 'IMAGE_INVALID',
    message: expect.stringContaining(reason),
  });
});

it('tells an unreadable file from an invalid one', async () => {
  await expect(measureEif(scratch.folder())).rejects.toMatchObject({ code: 'FILE_UNREADABLE' });
});
