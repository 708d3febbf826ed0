// Reads the headers of a 64-bit little-endian ELF file. Unlike ldd, this runs nothing, so it
// serves for either processor.
import { readFileSync } from 'node:fs';

const ELF64_LITTLE_ENDIAN = '\x7fELF\x02\x01';
const SHT_DYNAMIC = 6;
const DT_NEEDED = 1n;

export interface Elf {
  /** `e_machine` */
  machine: number;
  /** The names of the libraries that it links to. */
  needed: string[];
}

export function readElf(path: string): Elf {
  const file = readFileSync(path);
  if (file.toString('latin1', 0, 6) !== ELF64_LITTLE_ENDIAN)
    throw new Error(`${path} is not a 64-bit little-endian ELF file`);
  const sections = sectionsOf(file);
  const dynamic = sections.find(({ type }) => type === SHT_DYNAMIC);
  const strings = dynamic && sections[dynamic.link];
  if (!dynamic || !strings) throw new Error(`${path} has no dynamic section`);

  const needed: string[] = [];
  for (let at = dynamic.offset; at < dynamic.offset + dynamic.size; at += 16) {
    if (file.readBigInt64LE(at) !== DT_NEEDED) continue;
    const start = strings.offset + Number(file.readBigUInt64LE(at + 8));
    needed.push(file.toString('utf8', start, file.indexOf(0, start)));
  }
  return { machine: file.readUInt16LE(18), needed };
}

function sectionsOf(file: Buffer): { type: number; offset: number; size: number; link: number }[] {
  const table = Number(file.readBigUInt64LE(40));
  return Array.from({ length: file.readUInt16LE(60) }, (_, index) => {
    const at = table + index * file.readUInt16LE(58);
    return {
      type: file.readUInt32LE(at + 4),
      offset: Number(file.readBigUInt64LE(at + 24)),
      size: Number(file.readBigUInt64LE(at + 32)),
      link: file.readUInt32LE(at + 40),
    };
  });
}
