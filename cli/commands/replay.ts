import { availableParallelism } from 'node:os';
import type { Command } from 'commander';
import { discard } from '../../enclave/model/files.js';
import { type LoadOptions, loadModel } from '../../enclave/model/load.js';
import { InputError } from '../../protocol/errors.js';
import { numberFlag } from '../io/flags.js';
import { readText } from '../io/input.js';
import { type ModelFlags, readNamedModel } from '../io/model.js';
import { checkLines, printJson, printPainted, verdictLine } from '../io/output.js';
import { readDemands } from '../io/witnesses.js';
import { examples, hashSchemeOption, jsonOption, MODEL_HELP } from '../options/common.js';
import {
  cacheMemoryOption,
  quantizeOption,
  runMemoryOption,
  withChoices,
  workersOption,
} from '../options/model.js';
import { witnessesOption } from '../options/witnesses.js';
import { DEFAULT_TOLERANCE } from '../replay/compare.js';
import { type ReplayReport, replayBundle } from '../replay/replay.js';

interface Flags extends ModelFlags, LoadOptions {
  model: string;
  trust?: string;
  witnesses?: string[];
  tolerance: number;
  json?: boolean;
}

export function declare(command: Command): void {
  const scheme = hashSchemeOption();
  scheme.description = 'how to hash the model (default: as the receipt says)';
  command
    .argument('<bundle>', 'a bundle with its request and response; - for standard input')
    .requiredOption('--model <path>', MODEL_HELP)
    .option('--trust <file>', 'also verify the whole proof against this trust file')
    .addOption(witnessesOption())
    .option(
      '--tolerance <n>',
      'how far a computed number may differ, relative to its size; 0 for not at all',
      numberFlag(0, 0.1),
      DEFAULT_TOLERANCE,
    );
  withChoices(command)
    .addOption(quantizeOption())
    .addOption(scheme)
    .addOption(workersOption())
    .addOption(runMemoryOption())
    .addOption(cacheMemoryOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock replay airlock-demo/bundle.json --model models/spam-classifier',
        'airlock replay proof.json --model hf:HuggingFaceTB/SmolLM2-135M-Instruct --trust trust.json',
      ),
    );
}

export async function run(file: string, flags: Flags): Promise<number> {
  const { workers = availableParallelism(), trust, witnesses } = flags;
  if (witnesses && trust === undefined) throw new InputError('USAGE', '--witnesses needs --trust');
  const report = await replayBundle(await readText(file), {
    trust: trust === undefined ? undefined : await readDemands({ trust, witnesses }),
    tolerance: flags.tolerance,
    readModel: (hashScheme) => readNamedModel(flags.model, { hashScheme, ...flags }),
    loadModel: ({ contents }) =>
      loadModel(contents, { ...flags, workers }).finally(() => discard(contents)),
  });
  if (flags.json) printJson(report);
  else printPainted([verdictOf(report), ...checkLines(report)]);
  return report.ok ? 0 : 1;
}

/** Never "Verified", which speaks of the hardware. */
function verdictOf(report: ReplayReport): string {
  if (!report.ok) return verdictLine(report);
  const how = report.exact ? 'exactly' : 'within the tolerance';
  const extent = report.complete ? '' : ', as far as the stream goes';
  return `Agrees${report.simulated ? ' (SIMULATED)' : ''}: ${how}${extent}`;
}
