// Runs inside the guest. It only observes, and writes what it saw to the second serial port.
import { readFileSync, writeFileSync } from 'node:fs';

// On any other machine, a vsock address may lead to a real hypervisor.
if (!readFileSync('/proc/cmdline', 'utf8').includes('airlock_test_guest'))
  throw new Error('this runs only in the guest that tests/system/vm boots');

const seen = {};
for (const name of ['machine', 'vsock', 'writes', 'nsm', 'stack', 'confidential-space']) {
  console.log(`guest: ${name}`);
  try {
    seen[name] = await (await import(`./${name}.mjs`)).observe();
  } catch (error) {
    seen[name] = { failure: error.stack };
  }
}
writeFileSync('/tmp/seen.json', JSON.stringify(seen));
process.exit(0);
