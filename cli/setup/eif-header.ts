import { crc32 } from 'node:zlib';

export const EIF_HEADER_BYTES = 548;
const MAX_NUM_SECTIONS = 32;
const AT = { version: 4, flags: 6, count: 26, offsets: 28, sizes: 284, crc: 544 };
const ARCH_FLAG = 1;

export interface EifHeader {
  architecture: 'x86_64' | 'aarch64';
  /** What PCR0 covers after the sections: the flags other than `arch`, if any is set. */
  measuredFlags: Uint8Array;
  sections: { offset: number; size: number }[];
  /** The CRC-32 that the header states for the file. */
  crc: number;
  /** The CRC-32 of the header's other fields. */
  crcSoFar: number;
}

export function parseEifHeader(header: Buffer): EifHeader {
  if (header.toString('latin1', 0, 4) !== '.eif') throw new Error('it does not start with ".eif"');
  if (header.length < EIF_HEADER_BYTES) throw new Error('it is cut short');
  const version = header.readUInt16BE(AT.version);
  if (version < 2 || version > 4) throw new Error(`it has version ${version}, and not 2, 3 or 4`);
  const count = header.readUInt16BE(AT.count);
  if (count > MAX_NUM_SECTIONS) throw new Error(`it claims ${count} sections`);

  const flags = header.readUInt16BE(AT.flags);
  const others = flags & ~ARCH_FLAG;
  return {
    architecture: flags & ARCH_FLAG ? 'aarch64' : 'x86_64',
    measuredFlags: Uint8Array.from(others === 0 ? [] : [others >> 8, others & 0xff]),
    sections: Array.from({ length: count }, (_, index) => ({
      offset: Number(header.readBigUInt64BE(AT.offsets + 8 * index)),
      size: Number(header.readBigUInt64BE(AT.sizes + 8 * index)),
    })),
    crc: header.readUInt32BE(AT.crc),
    crcSoFar: crc32(header.subarray(0, AT.crc)),
  };
}
