import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MEASURED_FOLDERS = ['enclave', 'link', 'protocol'];

/** As Nitro extends a register: SHA-384 of 48 zero bytes and the SHA-384 of the data. */
function extend(data: string): Uint8Array {
  const digest = createHash('sha384').update(data).digest();
  return createHash('sha384').update(new Uint8Array(48)).update(digest).digest();
}

/**
 * Stands in for the measurement of an image. PCR1 covers the version of Node, PCR2 the enclave's
 * code as it is on disk, and PCR0 both.
 */
export function measureProcess(): Map<number, Uint8Array> {
  const self = fileURLToPath(import.meta.url);
  const root = join(self, '..', '..');
  const files = MEASURED_FOLDERS.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((name) =>
      join(folder, name),
    ),
  ).filter((name) => extname(name) === extname(self));
  const code = JSON.stringify(
    files.sort().map((name) => [name, readFileSync(join(root, name), 'utf8')]),
  );
  const runtime = JSON.stringify([process.version, process.platform, process.arch]);
  return new Map([extend(runtime + code), extend(runtime), extend(code)].entries());
}
