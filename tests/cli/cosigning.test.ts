import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { backUp } from '../../host/backup/backup.js';
import { checkpointKeyIn } from '../../host/data/checkpoint-key.js';
import { verifyTreeCheckpoint } from '../../protocol/tlog/checkpoint.js';
import { verifyCosignatures } from '../../protocol/tlog/cosignature.js';
import { parseVkey } from '../../protocol/tlog/keys.js';
import { serializeTrust } from '../../verifier/trust.js';
import { airlock, startDaemon } from '../support/cli.js';
import { rejectionOf } from '../support/errors.js';
import { post, ready, useClosing } from '../support/relay.js';
import { useScratch } from '../support/scratch.js';
import { testEnclave } from '../support/stack.js';
import { policyText, testWitness } from '../support/witness.js';

const [scratch, keep] = [useScratch(), useClosing()];

it('has a relay cosigned under the key that `log vkey` made, and archives the cosignature', async () => {
  const folder = scratch.folder();
  const at = (name) => join(folder, name);
  const printed = await airlock(['log', 'vkey', `--data=${at('data')}`, '--log-origin=log.test']);
  const key = parseVkey(printed.stdout.trim(), 'log');
  expect((await checkpointKeyIn(at('data'))).name).toMatch(/^airlock\//);

  const witness = await keep(testWitness('a', { logKeys: [key] }));
  const { address, trust } = await keep(testEnclave());
  const config = {
    ...{ enclave: `tcp://127.0.0.1:${address.port}`, trust: 'admit.json', data: 'data', port: 0 },
    ...{ witnesses: 'policy', logOrigin: 'log.test', witnessIntervalMs: 20 },
  };
  writeFileSync(at('admit.json'), serializeTrust(trust));
  writeFileSync(at('policy'), policyText([witness]));
  writeFileSync(at('relay.json'), JSON.stringify(config));
  const relay = await startDaemon(['relay', `--config=${at('relay.json')}`]);
  try {
    await ready(relay.url);
    await post(relay.url);
    const flags = [`--trust=${at('data/trust.json')}`, `--out=${at('archive')}`];
    expect((await airlock(['log', 'export', relay.url, ...flags])).status).toBe(0);
  } finally {
    await relay.stop();
  }
  await backUp({ data: at('data') }, at('backup'), () => {});
  for (const copy of ['archive', 'backup']) {
    const checkpoint = verifyTreeCheckpoint(readFileSync(at(`${copy}/tlog/checkpoint`)), [key]);
    expect(verifyCosignatures(checkpoint, [witness.key])).toHaveLength(1);
    const { entries } = JSON.parse(readFileSync(at(`${copy}/log/checkpoint`), 'utf8'));
    expect(checkpoint.size).toBe(BigInt(entries));
  }
  expect((await checkpointKeyIn(at('data'))).id).toBe(key.id);

  rmSync(at('data/log.key'));
  expect(await rejectionOf(checkpointKeyIn(at('data')))).toBe('KEY_INVALID');
  expect(existsSync(at('data/log.key'))).toBe(false);
});
