import type { Command } from 'commander';
import { envelopeHash, linkTo, readLink } from '../../protocol/acta/chain.js';
import { commitFields } from '../../protocol/acta/commitment.js';
import {
  type ActaFields,
  parseEnvelope,
  signEnvelope,
  verifyEnvelope,
} from '../../protocol/acta/envelope.js';
import { InputError, isRejection } from '../../protocol/errors.js';
import { isJsonObject, parseJson } from '../../protocol/json.js';
import { formatTime } from '../../protocol/time.js';
import { splitEnvelopes } from '../../verifier/acta/chain.js';
import { parseActaReceipt } from '../../verifier/acta/receipt.js';
import { readAs, readPrivateKey } from '../io/acta.js';
import { writeNewSecret } from '../io/new-secret.js';
import { print } from '../io/output.js';
import { names } from '../options/acta.js';
import { examples } from '../options/common.js';

interface Flags {
  key: string;
  previous?: string;
  commit?: string[];
  disclosures?: string;
}

export function declare(command: Command): void {
  command
    .argument('<file>', 'the payload; - for standard input')
    .requiredOption('--key <file>', 'the private key')
    .option('--previous <file>', 'link to the last envelope in this file')
    .option('--commit <fields>', 'keep these fields out of the envelope', names)
    .option('--disclosures <file>', "where to write the committed fields' values and salts")
    .addHelpText(
      'after',
      examples('airlock acta sign p.json --key key.json --previous chain.jsonl >> chain.jsonl'),
    );
}

export async function run(file: string, flags: Flags): Promise<number> {
  const { commit, disclosures } = flags;
  if ((commit === undefined) !== (disclosures === undefined)) {
    throw new InputError('USAGE', '--commit and --disclosures go together');
  }
  const signer = await readPrivateKey(flags.key);
  const previous =
    flags.previous === undefined ? undefined : await readAs(flags.previous, lastHash);
  const fields = { ...(await readAs(file, parseFields)), ...linkTo(previous) };
  try {
    // Signed in the clear first, so that a commitment cannot hide a malformed field.
    let envelope = parseEnvelope(signEnvelope(fields, signer));
    verifyEnvelope(envelope, [signer]);
    readLink(envelope);
    if (commit !== undefined && disclosures !== undefined) {
      const committed = commitFields(fields, commit);
      envelope = signEnvelope(committed.fields, signer);
      await writeNewSecret(disclosures, { disclosures: committed.disclosures });
    }
    print(JSON.stringify(envelope));
    return 0;
  } catch (cause) {
    if (!isRejection(cause)) throw cause;
    throw new InputError('USAGE', `cannot sign this payload: ${cause.message}`, { cause });
  }
}

function parseFields(text: string): ActaFields {
  const json = parseJson(text);
  if (!isJsonObject(json) || typeof json.type !== 'string') {
    throw new InputError('USAGE', 'the payload must be a JSON object with a "type"');
  }
  return { issued_at: formatTime(Date.now()), ...json, type: json.type };
}

/** An empty file is a chain that has yet to begin. */
function lastHash(text: string): Uint8Array | undefined {
  const last = splitEnvelopes(text).at(-1);
  return last === undefined ? undefined : envelopeHash(parseActaReceipt(last).whole);
}
