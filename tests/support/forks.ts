// Two logs under one set of keys, from copies of a data folder.
import { cpSync } from 'node:fs';
import { testEnclave, testHardware, testRelay } from './stack.js';

/** `relays` are two that began as one log, each with an enclave of its own that `trust` accepts. */
export async function forkedRelays(scratch, options = [{}, {}]) {
  const hardware = testHardware();
  const enclaves = await Promise.all(options.map(() => testEnclave({ hardware })));
  const folders = options.map(() => scratch.folder());
  await (await testRelay(folders[0], enclaves[0], { enclaves: [] })).close();
  for (const copy of folders.slice(1)) cpSync(folders[0], copy, { recursive: true });
  const relays = [];
  for (const [side, more] of options.entries()) {
    relays.push(await testRelay(folders[side], enclaves[side], more));
    await relays[side].firstAttempt;
  }
  async function close() {
    await Promise.all(relays.map((relay) => relay.close()));
    await Promise.all(enclaves.map((enclave) => enclave.close(0)));
  }
  // The directory would show the fork by itself, and a trust file need not pin it.
  return { relays, trust: { ...relays[0].clientTrust, directory: undefined }, close };
}
