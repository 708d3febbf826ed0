import { cpSync } from 'node:fs';
import { expect, it } from 'vitest';
import { auditLog } from '../../../client/audit/audit.js';
import { textRequest } from '../../../client/index.js';
import { openDataFolder } from '../../../host/data/folder.js';
import { newAgent, permitTier, writePolicy } from '../../support/policy.js';
import { usePostgres } from '../../support/postgres.js';
import { useScratch } from '../../support/scratch.js';
import { testEnclave, testHardware, testRelay } from '../../support/stack.js';

const postgres = usePostgres();
const scratch = useScratch();
const INFER = '/v2/models/spam-classifier/infer';

it('lets two relays on one log take a proof once between them, and keep one chain', async () => {
  const [store, hardware] = [await postgres.database(), testHardware()];
  const urls = ['https://relay.example'];
  const policy = writePolicy(scratch.folder(), permitTier('signed-known'), { urls });
  const [first, second] = [scratch.folder(), scratch.folder()];
  const start = async (folder) => {
    const [enclave, data] = [await testEnclave({ hardware }), await openDataFolder(folder, store)];
    const relay = await testRelay(folder, enclave, { data, policy });
    await relay.firstAttempt;
    return { enclave, relay };
  };
  const stacks = [await start(first)];
  cpSync(first, second, { recursive: true });
  stacks.push(await start(second));

  const body = JSON.stringify(textRequest(['hello']));
  const credentials = newAgent().credentials();
  for (let round = 0; round < 20; round++) {
    const headers = credentials({ method: 'POST', url: urls[0] + INFER });
    const send = ({ relay }) => fetch(relay.url + INFER, { method: 'POST', headers, body });
    const answers = await Promise.all(stacks.map(send));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 401]);
  }
  const [{ relay }] = stacks;
  expect((await auditLog(relay.url, relay.clientTrust)).code).toBe(null);
  for (const stack of stacks) {
    await stack.relay.close();
    await stack.enclave.close(0);
  }
});
