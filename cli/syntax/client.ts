import { type Command, Option } from 'commander';
import { addCredentialFlags } from './credentials.js';
import { examples, jsonOption, lazily, portOption } from './shared.js';

const RELAY = 'http://127.0.0.1:8080 --trust airlock-data/trust.json';

export function addClientCommands(program: Command): void {
  const infer = program
    .command('infer')
    .description('run one inference through a relay, and verify it')
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(new Option('--text <text>', 'a text to classify or embed').conflicts('input'))
    .option(
      '--input <file>',
      'an Open Inference Protocol or embeddings request; - for standard input',
    )
    .option('--model <name>', 'the model, where the relay has several')
    .option('--bundle <file>', 'write the proof here')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        `airlock infer ${RELAY} --text 'Claim your free prize'`,
        `airlock infer ${RELAY} --input request.json --bundle proof.json`,
      ),
    )
    .action(lazily(() => import('../commands/infer.js')));

  const proxy = program
    .command('proxy')
    .description(
      'serve a local endpoint that attests, encrypts and verifies for unmodified clients',
    )
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(portOption(8081))
    .option('--bundles <dir>', "save each answer's proof here")
    .addHelpText('after', examples(`airlock proxy ${RELAY} --port 8081 --bundles proofs`))
    .action(lazily(() => import('../commands/proxy.js')));

  for (const command of [infer, proxy]) {
    command.option('--state <file>', "remember the relay's directory here, to refuse a rollback");
    addCredentialFlags(command);
  }
}
