import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { auditLog } from '../../client/audit/audit.js';
import { createLogFollower } from '../../client/log/follower.js';
import { openDataFolder } from '../../host/data/folder.js';
import { parseBundle } from '../../protocol/bundle.js';
import { parseTrust } from '../../verifier/trust.js';
import { expectTreeOfEntries } from './cosigned.js';
import { ROOT } from './data.js';
import { post } from './relay.js';
import { testEnclave, testRelay } from './stack.js';

export const stored = (name, version = 1) => join(ROOT, `vectors/stored-v${version}`, name);
export const storedTrust = (version) => parseTrust(readFileSync(stored('trust.json', version)));

export function storedData(folder, version) {
  cpSync(stored('data', version), folder, { recursive: true });
  return folder;
}

/** A relay on the stored log serves all of it, and can add to it. */
export async function expectWholeLog(folder, storeUrl, version) {
  const [trust, state] = [
    storedTrust(version),
    readFileSync(stored('monitor.json', version), 'utf8'),
  ];
  const enclave = await testEnclave();
  const open = async (options) =>
    testRelay(folder, enclave, { data: await openDataFolder(folder, storeUrl), ...options });
  let relay = await open({ enclaves: [] });
  try {
    expect(await auditLog(relay.url, trust, { state })).toMatchObject({
      ok: true,
      enclaves: Array(3).fill({ receipts: 1, tail: 'closed' }),
    });
    await expectTreeOfEntries(relay);
    await relay.close();
    relay = await open();
    await relay.firstAttempt;
    expect((await post(relay.url)).status).toBe(200);
    await expectTreeOfEntries(relay);
    const bundle = parseBundle(readFileSync(stored('bundle-nitro.json', version)));
    const renewed = await createLogFollower({ url: relay.url, trust, state }).carryForward(bundle);
    expect(renewed.inclusion).not.toEqual(bundle.inclusion);
  } finally {
    await relay.close();
    await enclave.close(0);
  }
}
