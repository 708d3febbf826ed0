import { type Command, InvalidArgumentError, Option } from 'commander';
import { repeatable } from '../io/config.js';
import { hexFlag } from '../io/flags.js';
import { withChoices } from './model.js';
import { examples, hashSchemeOption, jsonOption, lazily, MODEL_HELP } from './shared.js';

export function addSetupCommands(program: Command): void {
  withChoices(program.command('measure'))
    .description('compute the PCRs of a Nitro enclave image, or the hash of a model')
    .argument('[path]', 'a file that ends in .eif, or else a model')
    .option('--eif <file>', 'an enclave image of any name; - for standard input')
    .option('--model <path>', MODEL_HELP)
    .addOption(hashSchemeOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('airlock measure airlock.eif', 'airlock measure models/spam-classifier'),
    )
    .action(lazily(() => import('../commands/measure.js')));

  const paths = repeatable(String);
  program
    .command('trust')
    .description('work with trust files')
    .command('init')
    .description('write a trust file that accepts the given images and models, or signed releases')
    .option('--eif <file>', 'a Nitro enclave image', paths)
    .option('--measurements <file>', 'PCRs as JSON, from nitro-cli or from measure --json', paths)
    .option(
      '--image-digest <digest>',
      'a Confidential Space image: [NAME@]sha256:HEX',
      repeatable(digestFlag),
    )
    .option('--model <path>', MODEL_HELP, paths)
    .option('--model-hash <hex>', "a model's hash", repeatable(hexFlag(32, 32)))
    .addOption(hashSchemeOption())
    .addOption(
      new Option('--release-key <file>', 'follow the releases that this public key signs')
        .argParser(paths)
        .conflicts(['eif', 'measurements', 'imageDigest', 'model', 'modelHash']),
    )
    .option('--platform <name>', 'with --release-key: nitro, tdx or confidential-space', paths)
    .option(
      '--platforms-from <file>',
      'with --release-key: your own trust file, whose platforms and their rules are kept',
    )
    .option(
      '--relay-keys <file>',
      "the trust.json in a relay's data folder; only its log keys, Acta keys and directory are taken",
    )
    .option('--out <file>', 'where to write it (default: standard output)')
    .option('--force', 'replace the file at --out')
    .addHelpText(
      'after',
      '\nEach flag that names an image, a model, a release key or a platform may be given many times.',
    )
    .addHelpText(
      'after',
      examples(
        'airlock trust init --eif airlock.eif --model my-model --out admit.json',
        'airlock trust init --eif airlock.eif --model my-model --relay-keys relay-trust.json',
        'airlock trust init --release-key release.pub --platform nitro --relay-keys relay-trust.json',
      ),
    )
    .action(lazily(() => import('../commands/trust-init.js')));
}

function digestFlag(text: string): string {
  const digest = /(?:^|@)(sha256:[\da-f]{64})$/i.exec(text.trim())?.[1];
  if (digest !== undefined) return digest.toLowerCase();
  throw new InvalidArgumentError(
    'Expected sha256: and 64 hex digits. A tag can move, so it pins nothing.',
  );
}
