// Writes Enclave Image Files, laid out as nitro-cli lays them out.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';

export const [KERNEL, CMDLINE, RAMDISK, SIGNATURE, METADATA] = [1, 2, 3, 4, 5];

/** The application's ramdisk spans several reads. */
export const SECTIONS = [
  [KERNEL, 'kernel'],
  [CMDLINE, 'console=ttyS0'],
  [METADATA, '{}'],
  [RAMDISK, 'init'],
  [RAMDISK, 'a'.repeat(200_000)],
  [RAMDISK, 'more'],
];

/** `edit` changes the file before its checksum is taken. */
export function writeEif(sections = SECTIONS, edit = (file) => file) {
  const header = Buffer.alloc(548);
  header.write('.eif');
  header.writeUInt16BE(4, 4);
  header.writeUInt16BE(sections.length, 26);
  let file = header;
  for (const [index, [type, content]] of sections.entries()) {
    const [head, data] = [Buffer.alloc(12), Buffer.from(content)];
    head.writeUInt16BE(type);
    head.writeBigUInt64BE(BigInt(data.length), 4);
    file.writeBigUInt64BE(BigInt(file.length), 28 + 8 * index);
    file.writeBigUInt64BE(BigInt(data.length), 284 + 8 * index);
    file = Buffer.concat([file, head, data]);
  }
  edit(file);
  file.writeUInt32BE(crc32(Buffer.concat([file.subarray(0, 544), file.subarray(548)])), 544);
  return file;
}

export function pcrOf(content) {
  const digest = createHash('sha384').update(content).digest();
  return createHash('sha384').update(Buffer.alloc(48)).update(digest).digest('hex');
}

export const BOOT = 'kernelconsole=ttyS0init';
export const APPLICATION = `${'a'.repeat(200_000)}more`;
export const PCRS = {
  pcr0: pcrOf(BOOT + APPLICATION),
  pcr1: pcrOf(BOOT),
  pcr2: pcrOf(APPLICATION),
};
