import { parseDisclosures, verifyDisclosures } from '../../protocol/acta/disclosure.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import { readAs } from '../io/acta.js';
import { printJson } from '../io/output.js';

interface Flags {
  field: string[];
  disclosures: string;
}

export async function run(file: string, flags: Flags): Promise<number> {
  const envelope = await readAs(file, readEnvelope);
  const all = await readAs(flags.disclosures, (text) => parseDisclosures(parseJson(text)));
  const disclosures = flags.field.map((field) => {
    const found = all.find(({ name }) => name === field);
    if (found !== undefined) return found;
    const names = all.map(({ name }) => name).join(', ');
    throw new InputError('NOT_FOUND', `"${field}" is not among the committed fields: ${names}`);
  });
  verifyDisclosures(envelope, disclosures);
  printJson({ disclosures });
  return 0;
}
