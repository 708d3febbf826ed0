import { openFields } from '../../host/policy/subjects.js';
import type { Disclosure } from '../../protocol/acta/commitment.js';
import { parseDisclosures, verifyDisclosures } from '../../protocol/acta/disclosure.js';
import type { ActaEnvelope } from '../../protocol/acta/envelope.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import { readAs } from '../io/acta.js';
import { printJson } from '../io/output.js';

interface Flags {
  field: string[];
  disclosures?: string;
  data?: string;
}

export async function run(file: string, flags: Flags): Promise<number> {
  const envelope = await readAs(file, readEnvelope);
  const all = await committedFields(envelope, flags);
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

function committedFields(
  envelope: ActaEnvelope,
  { disclosures, data }: Flags,
): Promise<Disclosure[]> {
  if (data !== undefined) return openFields(envelope, data);
  if (disclosures === undefined) throw new InputError('USAGE', 'give --disclosures or --data');
  return readAs(disclosures, (text) => parseDisclosures(parseJson(text)));
}
