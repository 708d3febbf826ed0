import { type Command, Option } from 'commander';
import { HARDWARE_PLATFORMS } from '../../enclave/platform/open.js';
import { parseAddress } from '../../link/address.js';
import { FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES } from '../../link/frames.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { MAX_JSON_DEPTH } from '../../protocol/json.js';
import { integerFlag } from '../io/flags.js';
import { runMemoryOption, runSecondsOption, withChoices, workersOption } from './model.js';
import {
  examples,
  hashSchemeOption,
  lazily,
  modelOption,
  policyOption,
  portOption,
} from './shared.js';

export function addEnclaveCommands(program: Command): void {
  program
    .command('demo')
    .description('run one inference on the simulator, verify it, and reject a tampered copy')
    .option('--text <text>', 'the mail to classify')
    .addOption(simulatedPlatformOption())
    .option('--out <dir>', 'where to write bundle.json and trust.json', 'airlock-demo')
    .addHelpText('after', examples("airlock demo --text 'Lunch at noon?' --out proof"))
    .action(lazily(() => import('../commands/demo.js')));

  withChoices(program.command('dev'))
    .description('run a simulated enclave and a relay until stopped')
    .addOption(modelOption())
    .addOption(hashSchemeOption())
    .addOption(simulatedPlatformOption())
    .addOption(portOption())
    .addOption(policyOption())
    .addOption(workersOption())
    .addOption(runSecondsOption())
    .addOption(runMemoryOption())
    .option('--data <dir>', 'where to keep the log, the keys and trust.json', 'airlock-data')
    .addHelpText(
      'after',
      examples(
        'airlock dev',
        'airlock dev --model my-model.onnx --port 8080',
        'airlock dev --model hf:sentence-transformers/all-MiniLM-L6-v2',
      ),
    )
    .action(lazily(() => import('../commands/dev.js')));

  withChoices(program.command('enclave'))
    .description('run the enclave daemon')
    .addOption(
      new Option('--platform <name>', 'the hardware')
        .choices([...HARDWARE_PLATFORMS, ...PLATFORMS.map((name) => `simulated-${name}`)])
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
    .option(
      '--simulator-pcs-port <n>',
      'the loopback port on which simulated-tdx serves collateral (default: a free one)',
      integerFlag(0, 65_535),
    )
    .addOption(modelOption('an ONNX file, or a folder with one, such as `model pull` writes'))
    .addOption(hashSchemeOption())
    .option(
      '--model-version <text>',
      "the receipts' model_version (default: the start of the model's hash)",
    )
    .option('--issuer <text>', "the receipts' iss (default: a name made from the signing key)")
    .addOption(workersOption())
    .addOption(runSecondsOption())
    .addOption(runMemoryOption())
    .option(
      '--tally-seconds <n>',
      'how often to sign a count of the receipts (default: 60)',
      integerFlag(1, 86_400),
    )
    .option(
      '--max-frame-bytes <n>',
      `limit: the size of one message from the relay (default: ${MAX_FRAME_BYTES})`,
      integerFlag(2 * FRAME_OVERHEAD_BYTES, MAX_FRAME_BYTES),
    )
    .option(
      '--max-nesting <n>',
      `limit: how deep a request's JSON may nest (default: ${MAX_JSON_DEPTH})`,
      integerFlag(4, MAX_JSON_DEPTH),
    )
    .option('--plaintext', 'serve unencrypted requests too (the default on a simulator)')
    .option('--no-plaintext', 'serve encrypted requests only')
    .addHelpText(
      'after',
      examples('airlock enclave --platform simulated-nitro --listen unix:enclave.sock'),
    )
    .action(lazily(() => import('../commands/enclave.js')));
}

function simulatedPlatformOption(): Option {
  return new Option('--platform <name>', 'the hardware to simulate')
    .choices(PLATFORMS)
    .default('nitro');
}
