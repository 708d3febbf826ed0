import { Option } from 'commander';
import { MODEL_HASH_SCHEMES } from '../../protocol/air/claims.js';
import { PLATFORMS } from '../../protocol/attestation.js';
import { integerFlag } from '../io/flags.js';
import { DEFAULT_MODEL } from '../package.js';

export const MODEL_HELP = 'an ONNX file, a Hugging Face folder, or hf:ORG/NAME[@REVISION]';

export function modelOption(help: string = MODEL_HELP): Option {
  return new Option('--model <path>', help).default(DEFAULT_MODEL, 'the spam classifier');
}

export function hashSchemeOption(): Option {
  const fallback = 'sha256-single for one file, else sha256-manifest';
  return new Option('--hash-scheme <name>', `how to hash the model (default: ${fallback})`).choices(
    MODEL_HASH_SCHEMES,
  );
}

export function portOption(fallback: number = 8080): Option {
  return new Option('--port <n>', 'the HTTP port; 0 picks one')
    .argParser(integerFlag(0, 65_535))
    .default(fallback);
}

export function policyOption(): Option {
  return new Option('--policy <dir>', 'a folder of Cedar files, or one file; SIGHUP reloads it');
}

export function jsonOption(): Option {
  return new Option('--json', 'print one JSON object');
}

/** Text for `addHelpText('after', …)`. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

export function simulatedPlatformOption(): Option {
  return new Option('--platform <name>', 'the hardware to simulate')
    .choices(PLATFORMS)
    .default('nitro');
}

export function stateOption(): Option {
  return new Option(
    '--state <file>',
    "remember the relay's log and directory here, to refuse a fork or a rollback",
  );
}
