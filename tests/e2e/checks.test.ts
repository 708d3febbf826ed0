// The commands that check or decode one file.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { airlockJson } from '../support/cli.js';
import { ROOT } from '../support/data.js';
import { useScratch } from '../support/scratch.js';

const scratch = useScratch();
const { publicKey, cases } = JSON.parse(readFileSync(join(ROOT, 'vectors/air.json'), 'utf8'));
const receipt = scratch.file('receipt', Buffer.from(cases[0].receipt, 'hex'));
const verify = (file, ...flags) =>
  airlockJson(['air', 'verify', file, '--key', publicKey, ...flags]);

it.each([
  [[], 0, null],
  [['--nonce', '00'.repeat(16)], 1, 'NONCE_MISMATCH'],
  [['--model-hash', '11'.repeat(32)], 1, 'MODEL_HASH_MISMATCH'],
  [['--platform', 'tdx-mrtd-rtmr'], 1, 'PLATFORM_MISMATCH'],
  [['--max-age', '1'], 1, 'TIMESTAMP_STALE'],
  [['--max-age', 'soon'], 2, 'USAGE'],
])('`air verify` %j exits with %i', async (flags, status, code) => {
  expect(await verify(receipt, ...flags)).toMatchObject({ status, code, ok: status === 0 });
});

it('tells a file that cannot be read from one that is not a receipt', async () => {
  expect(await verify(`${receipt}.missing`)).toMatchObject({ status: 2, code: 'FILE_UNREADABLE' });
  expect(await verify(scratch.file('junk', 'not a receipt!'))).toMatchObject({
    status: 1,
    code: 'COSE_DECODE_FAILED',
  });
});

it('`inspect` decodes a receipt and says that it verified nothing', async () => {
  expect(await airlockJson(['inspect', receipt])).toMatchObject({
    status: 0,
    verified: false,
    kind: 'AIR receipt',
    claims: { model_id: 'example', sequence_number: 1 },
  });
  expect(await airlockJson(['inspect', scratch.file('junk', '{')])).toMatchObject({ status: 2 });
});
