// The PCRs of an Enclave Image File, by the specification in aws/aws-nitro-enclaves-image-format.
import { createHash, type Hash, X509Certificate } from 'node:crypto';
import { crc32 } from 'node:zlib';
import * as v from 'valibot';
import { decodeCbor } from '../../protocol/cbor.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { cborObject, conform } from '../../protocol/schema.js';
import type { Measurements } from '../../verifier/trust.js';
import { readChunks } from '../io/input.js';
import { ByteReader } from './byte-reader.js';
import { EIF_HEADER_BYTES, type EifHeader, parseEifHeader } from './eif-header.js';

const SECTION_HEADER_BYTES = 12;
const SIGNATURE_MAX_SIZE = 32_768;
const SECTION_TYPES = [undefined, 'kernel', 'cmdline', 'ramdisk', 'signature', 'metadata'] as const;
type SectionType = NonNullable<(typeof SECTION_TYPES)[number]>;

export interface MeasuredEif {
  architecture: EifHeader['architecture'];
  /** PCR0, 1 and 2, and PCR8 if the image is signed. */
  measurements: Measurements;
}

/** Reads the file once, in pieces, since it holds the whole model. */
export async function measureEif(path: string): Promise<MeasuredEif> {
  const chunks = readChunks(path);
  try {
    return await measure(new ByteReader(chunks));
  } catch (cause) {
    if (cause instanceof InputError) throw cause;
    const message = `${path} is not a valid EIF: ${messageOf(cause)}`;
    throw new InputError('IMAGE_INVALID', message, { cause });
  } finally {
    await chunks.return();
  }
}

async function measure(file: ByteReader): Promise<MeasuredEif> {
  const header = parseEifHeader(await file.read(EIF_HEADER_BYTES));
  const [pcr0, pcr1, pcr2] = [sha384(), sha384(), sha384()];
  const signature: Uint8Array[] = [];
  const seen: SectionType[] = [];

  for await (const { type, size, data } of sections(file, header)) {
    const isApplication = type === 'ramdisk' && seen.includes('ramdisk');
    seen.push(type);
    if (type === 'signature' && size > SIGNATURE_MAX_SIZE)
      throw new Error('its signature is too long');
    for await (const chunk of data) {
      if (type === 'signature') signature.push(chunk);
      else if (type !== 'metadata')
        for (const pcr of [pcr0, isApplication ? pcr2 : pcr1]) pcr.update(chunk);
    }
  }
  checkSections(seen);
  pcr0.update(header.measuredFlags);

  const measurements = { pcr0: extend(pcr0), pcr1: extend(pcr1), pcr2: extend(pcr2) };
  if (!seen.includes('signature')) return { architecture: header.architecture, measurements };
  const pcr8 = extend(sha384().update(signingCertificate(Buffer.concat(signature))));
  return { architecture: header.architecture, measurements: { ...measurements, pcr8 } };
}

/**
 * nitro-cli walks the file, while the header has a table of offsets. A file in which the two
 * disagree could be measured as one image and run as another, so it is refused.
 */
async function* sections(
  file: ByteReader,
  header: EifHeader,
): AsyncGenerator<{ type: SectionType; size: number; data: AsyncIterable<Uint8Array> }> {
  let crc = header.crcSoFar;
  async function* checksummed(size: number): AsyncGenerator<Uint8Array> {
    for await (const chunk of file.stream(size)) {
      crc = crc32(chunk, crc);
      yield chunk;
    }
  }
  for (const [index, { offset, size }] of header.sections.entries()) {
    const start = file.position;
    const head = await file.read(SECTION_HEADER_BYTES);
    if (head.length < SECTION_HEADER_BYTES) throw new Error('it is cut short');
    if (start !== offset || Number(head.readBigUInt64BE(4)) !== size)
      throw new Error(`section ${index} is not where the header's table puts it`);
    const type = SECTION_TYPES[head.readUInt16BE(0)];
    if (type === undefined) throw new Error(`section ${index} is of an unknown type`);
    crc = crc32(head, crc);
    yield { type, size, data: checksummed(size) };
    if (file.position < start + SECTION_HEADER_BYTES + size) throw new Error('it is cut short');
  }
  if ((await file.read(1)).length > 0) throw new Error('bytes follow its last section');
  if (crc !== header.crc) throw new Error('its checksum is wrong, so it is damaged');
}

function checkSections(types: readonly SectionType[]): void {
  const count = (type: SectionType): number => types.filter((other) => other === type).length;
  for (const type of ['kernel', 'cmdline'] as const)
    if (count(type) !== 1) throw new Error(`it has ${count(type)} ${type} sections, and not one`);
  if (count('signature') > 1) throw new Error('it has more than one signature section');
  if (types.indexOf('ramdisk') < types.indexOf('kernel'))
    throw new Error('it has no ramdisk, or one before the kernel');
}

/** The PEM text is written as an array of numbers. */
const signaturesSchema = v.looseTuple([
  cborObject(v.object({ signing_certificate: v.array(v.number()) })),
]);

/** The signature itself is checked by the hypervisor, before it sets PCR8. */
function signingCertificate(section: Uint8Array): Uint8Array {
  try {
    const [first] = conform(signaturesSchema, decodeCbor(section));
    return new X509Certificate(Buffer.from(first.signing_certificate)).raw;
  } catch (cause) {
    throw new Error(`its signature has no certificate: ${messageOf(cause)}`, { cause });
  }
}

function sha384(): Hash {
  return createHash('sha384');
}

/** A register starts as 48 zero bytes, and is extended once. */
function extend(content: Hash): string {
  return sha384().update(new Uint8Array(48)).update(content.digest()).digest('hex');
}
