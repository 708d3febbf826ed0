// The commands and their flags. Each command's code loads only when it runs, so that checking a
// proof never loads the database or the inference runtime.
import { Command, Option } from 'commander';
import { parseAddress } from '../link/address.js';
import { MEASUREMENT_TYPES, NONCE_BYTES } from '../protocol/air/claims.js';
import { hexFlag, integerFlag, timeFlag } from './io/flags.js';
import { DEFAULT_MODEL, VERSION } from './package.js';

/** A command takes its arguments and then its flags, and gives its exit code. */
type Run = (...parameters: never[]) => Promise<number>;

function lazily(load: () => Promise<{ run: Run }>): (...parameters: unknown[]) => Promise<void> {
  return async (...parameters) => {
    process.exitCode = await (await load()).run(...(parameters as never[]));
  };
}

export function createProgram(): Command {
  const program = new Command('airlock')
    .description('Attested inference, with a proof for each answer that verifies offline.')
    .version(VERSION)
    .addHelpText('after', '\nChecks exit with 0 (verified), 1 (rejected) or 2 (could not check).')
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  addServices(program);
  addChecks(program);
  return program;
}

function addServices(program: Command): void {
  const model = (): Option =>
    new Option('--model <path>', 'an ONNX file or a Hugging Face folder').default(
      DEFAULT_MODEL,
      'the spam classifier',
    );
  const port = (): Option =>
    new Option('--port <n>', 'the HTTP port; 0 picks one')
      .argParser(integerFlag(0, 65_535))
      .default(8080);

  program
    .command('demo')
    .description('run one inference on the simulator, verify it, and reject a tampered copy')
    .option('--text <text>', 'the mail to classify')
    .option('--out <dir>', 'where to write bundle.json and trust.json', 'airlock-demo')
    .action(lazily(() => import('./commands/demo.js')));

  program
    .command('dev')
    .description('run a simulated enclave and a relay until stopped')
    .addOption(model())
    .addOption(port())
    .option('--data <dir>', 'where to keep the log, the keys and trust.json', 'airlock-data')
    .action(lazily(() => import('./commands/dev.js')));

  program
    .command('enclave')
    .description('run the enclave daemon')
    .addOption(
      new Option('--platform <name>', 'the hardware')
        .choices(['simulated-nitro'])
        .makeOptionMandatory(),
    )
    .requiredOption(
      '--listen <address>',
      'unix:PATH or tcp://HOST:PORT, for the relay alone',
      parseAddress,
    )
    .option(
      '--simulator-data <dir>',
      'where the simulator keeps its root and trust.json',
      'airlock-data/simulator',
    )
    .addOption(model())
    .option(
      '--model-version <text>',
      "the receipts' model_version (default: the start of the model's hash)",
    )
    .option('--issuer <text>', "the receipts' iss (default: a name made from the signing key)")
    .option(
      '--workers <n>',
      'threads that run the model (default: the cores, at most 4)',
      integerFlag(1, 256),
    )
    .option('--plaintext', 'serve unencrypted requests too (the default on a simulator)')
    .option('--no-plaintext', 'serve encrypted requests only')
    .action(lazily(() => import('./commands/enclave.js')));

  program
    .command('relay')
    .description('run the relay daemon')
    .requiredOption('--enclave <address>', 'unix:PATH or tcp://HOST:PORT', parseAddress)
    .requiredOption('--trust <file>', 'the enclaves and models to admit')
    .requiredOption('--data <dir>', 'where to keep the log, the keys and a trust.json for clients')
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(port())
    .action(lazily(() => import('./commands/relay.js')));
}

function addChecks(program: Command): void {
  const receiptFlags = (command: Command): Command =>
    command
      .option('--nonce <hex>', 'require this nonce', hexFlag(NONCE_BYTES.min, NONCE_BYTES.max))
      .option(
        '--max-age <seconds>',
        'reject an older receipt',
        integerFlag(0, Number.MAX_SAFE_INTEGER),
      )
      .option('--request <file>', 'require this request body')
      .option('--response <file>', 'require this response body')
      .option('--seen <dir>', 'remember accepted receipts here, and reject a repeat')
      .option('--json', 'print one JSON object');

  program
    .command('infer')
    .description('run one inference through a relay, and verify it')
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .addOption(new Option('--text <text>', 'a text to classify').conflicts('input'))
    .option('--input <file>', 'an Open Inference Protocol request in JSON; - for standard input')
    .option('--bundle <file>', 'write the proof here')
    .option('--json', 'print one JSON object')
    .action(lazily(() => import('./commands/infer.js')));

  receiptFlags(
    program
      .command('verify')
      .description('verify a whole proof, offline')
      .argument('<bundle>', 'the bundle file; - for standard input')
      .requiredOption('--trust <file>', 'the trust file'),
  ).action(lazily(() => import('./commands/verify.js')));

  receiptFlags(
    program
      .command('air')
      .description('AIR receipts')
      .command('verify')
      .description('verify one AIR receipt from any emitter')
      .argument('<file>', 'the receipt as bytes, hex or base64; - for standard input')
      .requiredOption('--key <hex>', "the signer's Ed25519 public key", hexFlag(32, 32))
      .option('--model-hash <hex>', 'require this model hash', hexFlag(32, 32))
      .option('--model-id <text>', 'require this model name')
      .addOption(
        new Option('--platform <type>', 'require this platform').choices(MEASUREMENT_TYPES),
      )
      .option('--security-mode <text>', 'require this security mode')
      .option('--strict', 'reject map keys that are not in deterministic order'),
  ).action(lazily(() => import('./commands/air-verify.js')));

  program
    .command('evidence')
    .description('hardware evidence')
    .command('verify')
    .description('verify one Nitro document, and print its measurements')
    .argument('<file>', 'the document as bytes, hex or base64; - for standard input')
    .option('--trust <file>', 'take the roots and the measurements from this trust file')
    .option(
      '--at <time>',
      "check certificates at this RFC 3339 time (default: the document's own)",
      timeFlag,
    )
    .option('--allow-debug', 'accept an enclave in debug mode')
    .option('--json', 'print one JSON object')
    .action(lazily(() => import('./commands/evidence-verify.js')));

  program
    .command('inspect')
    .description('decode a bundle, a receipt, evidence or a log entry, without verifying it')
    .argument('<file>', 'the file; - for standard input')
    .option('--json', 'print a failure as JSON too')
    .action(lazily(() => import('./commands/inspect.js')));
}
