import { expect, it } from 'vitest';
import { readPcrFile } from '../../../cli/setup/pcr-file.js';
import { PCRS } from '../../support/eif.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();
const read = (content) => readPcrFile(scratch.file('pcrs.json', content));
const json = (value) => JSON.stringify(value, null, 2);
const Measurements = {
  HashAlgorithm: 'Sha384 { ... }',
  PCR0: PCRS.pcr0,
  PCR1: PCRS.pcr1,
  PCR2: PCRS.pcr2,
};
const changed = (change) => json({ Measurements: { ...Measurements, ...change } });

it.each([
  ['build-enclave', json({ Measurements })],
  [
    'build-enclave and its progress',
    `Start building the Enclave Image...\n${json({ Measurements })}`,
  ],
  ['describe-enclaves', json([{ EnclaveCID: 16, Measurements }])],
  ['measure --json', json({ ok: true, measurements: PCRS })],
  ['the registers alone', json(Measurements)],
  ["a parent's register", changed({ PCR4: PCRS.pcr0 })],
  ['UTF-16', Buffer.from(`\ufeff${changed({ PCR0: PCRS.pcr0.toUpperCase() })}`, 'utf16le')],
])('reads %s', async (_, content) => {
  expect(await read(content)).toEqual([PCRS]);
});

it('keeps PCR8', async () => {
  expect(await read(changed({ PCR8: PCRS.pcr1 }))).toEqual([{ ...PCRS, pcr8: PCRS.pcr1 }]);
});

it.each([
  ['"pcr0" is missing', changed({ PCR0: undefined })],
  ['debug mode', changed({ PCR0: '00'.repeat(48) })],
  ['expected 48 bytes', changed({ PCR2: 'ab' })],
  ['a field twice', changed({ pcr0: PCRS.pcr1 })],
  ['no enclave', '[]'],
  ['expected an object', '[1]'],
  ['cannot take PCRs from', ''],
])('refuses a file: %s', async (reason, content) => {
  await expect(read(content)).rejects.toMatchObject({
    code: 'IMAGE_INVALID',
    message: expect.stringContaining(reason),
  });
});
