import { type Command, Option } from 'commander';
import { hexFlag, integerFlag } from '../io/flags.js';
import { addPolicyCommands } from './policy.js';
import { examples, jsonOption, lazily } from './shared.js';

const DATA = 'the data folder of the relay or gateway';
const DAY = 86_400;

export function addActaCommands(program: Command): void {
  const acta = program.command('acta').description('Acta envelopes: signed policy decisions');
  addChecks(acta);
  addSigning(acta);
  addUpkeep(acta);
  addPolicyCommands(program);
}

/** A flag that can be repeated, or given a list with commas. */
function names(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((name) => name.trim())];
}

function addChecks(acta: Command): void {
  const check = (name: string): Command =>
    acta
      .command(name)
      .option('--jwks <file>', "the issuer's public keys")
      .addOption(new Option('--trust <file>', "take a trust file's Acta keys").conflicts('jwks'))
      .option('--previous <file>', 'require that it follows this envelope')
      .addOption(jsonOption());

  check('verify')
    .description('verify one envelope from any issuer')
    .argument('<file>', 'the envelope; - for standard input')
    .option('--max-age <seconds>', 'reject an older one', integerFlag(0, Number.MAX_SAFE_INTEGER))
    .option('--disclosure <file>', 'also verify these disclosed fields')
    .addHelpText('after', examples('airlock acta verify envelope.json --jwks jwks.json'))
    .action(lazily(() => import('../commands/acta-verify.js')));

  check('verify-chain')
    .description('verify a chain of envelopes')
    .argument('<files...>', 'in order; each holds one envelope, an array, or one a line')
    .option('--head <hex>', 'require an envelope with this hash', hexFlag(32, 32))
    .addHelpText('after', examples('airlock acta verify-chain chain.jsonl --jwks jwks.json'))
    .action(lazily(() => import('../commands/acta-verify-chain.js')));
}

function addSigning(acta: Command): void {
  acta
    .command('keygen')
    .description('make a private key, and print its JWK Set')
    .argument('<file>', 'where to write the key')
    .addOption(
      new Option('--alg <name>', 'the algorithm')
        .choices(['EdDSA', 'ES256', 'ML-DSA-65'])
        .default('EdDSA'),
    )
    .addHelpText('after', examples('airlock acta keygen key.json > jwks.json'))
    .action(lazily(() => import('../commands/acta-keygen.js')));

  acta
    .command('jwks')
    .description('print the JWK Set of private keys')
    .argument('<keys...>', 'private keys, as JWKs or in PEM')
    .addHelpText('after', examples('airlock acta jwks key.json old-key.pem > jwks.json'))
    .action(lazily(() => import('../commands/acta-jwks.js')));

  acta
    .command('sign')
    .description('sign a payload, and print the envelope on one line')
    .argument('<file>', 'the payload; - for standard input')
    .requiredOption('--key <file>', 'the private key')
    .option('--previous <file>', 'link to the last envelope in this file')
    .option('--commit <fields>', 'keep these fields out of the envelope', names)
    .option('--disclosures <file>', "where to write the committed fields' values and salts")
    .addHelpText(
      'after',
      examples('airlock acta sign p.json --key key.json --previous chain.jsonl >> chain.jsonl'),
    )
    .action(lazily(() => import('../commands/acta-sign.js')));

  acta
    .command('disclose')
    .description('print the proof of chosen committed fields')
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
    )
    .action(lazily(() => import('../commands/acta-disclose.js')));
}

function addUpkeep(acta: Command): void {
  acta
    .command('rotate')
    .description('schedule a new signing key, and print the JWK Set')
    .requiredOption('--data <dir>', DATA)
    .option(
      '--in <seconds>',
      'when it takes over; clients need it by then',
      integerFlag(0, 366 * DAY),
      DAY,
    )
    .addOption(
      // An ML-DSA signature is too long for the header in which a caller gets its envelope.
      new Option('--alg <name>', 'the algorithm').choices(['EdDSA', 'ES256']).default('EdDSA'),
    )
    .addHelpText('after', examples('airlock acta rotate --data airlock-data --in 3600'))
    .action(lazily(() => import('../commands/acta-rotate.js')));

  acta
    .command('erase')
    .description("erase a subject's salts, so that its committed fields can never be disclosed")
    .argument('<subject>', 'an agent_id, or "unknown" for anonymous callers')
    .requiredOption('--data <dir>', DATA)
    .addHelpText('after', examples('airlock acta erase key:ci --data airlock-data'))
    .action(lazily(() => import('../commands/acta-erase.js')));
}
