import { Option } from 'commander';
import { MODEL_HASH_SCHEMES } from '../../protocol/air/claims.js';
import { integerFlag } from '../io/flags.js';
import { DEFAULT_MODEL } from '../package.js';

/** A command takes its arguments and then its flags, and gives its exit code. */
type Run = (...parameters: never[]) => Promise<number>;

/** A command's code loads only when it runs, so a check loads no database and no inference runtime. */
export function lazily(
  load: () => Promise<{ run: Run }>,
): (...parameters: unknown[]) => Promise<void> {
  return async (...parameters) => {
    process.exitCode = await (await load()).run(...(parameters as never[]));
  };
}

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
