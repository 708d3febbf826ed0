import { readOrCreateSecret } from '../../host/files.js';
import { InputError } from '../../protocol/errors.js';

/** Writes a text or JSON that only its owner may read. A secret that is already there is never replaced. */
export async function writeNewSecret(path: string, value: string | object): Promise<void> {
  const content = `${typeof value === 'string' ? value : JSON.stringify(value, null, 2)}\n`;
  const stored = await readOrCreateSecret(path, () => content);
  if (!Buffer.from(content).equals(stored)) {
    throw new InputError('FILE_UNWRITABLE', `${path} exists already, and was left as it is`);
  }
}
