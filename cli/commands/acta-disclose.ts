import { type Command, Option } from 'commander';
import { openFields } from '../../host/policy/subjects.js';
import type { Disclosure } from '../../protocol/acta/commitment.js';
import { parseDisclosures, verifyDisclosures } from '../../protocol/acta/disclosure.js';
import type { ActaEnvelope } from '../../protocol/acta/envelope.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import { readAs } from '../io/acta.js';
import { printJson } from '../io/output.js';
import { DATA, names } from '../options/acta.js';
import { examples } from '../options/common.js';

interface Flags {
  field: string[];
  disclosures?: string;
  data?: string;
}

export function declare(command: Command): void {
  command
    .argument('<file>', 'the envelope; - for standard input')
    .requiredOption('--field <names>', 'the fields to reveal', names)
    .option('--disclosures <file>', 'the file that "acta sign" wrote')
    .addOption(new Option('--data <dir>', DATA).conflicts('disclosures'))
    .addHelpText(
      'after',
      examples(
        'airlock acta disclose envelope.json --field subject --disclosures salts.json',
        'airlock acta disclose envelope.json --field agent_id --data airlock-data',
      ),
    );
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
