import { type Command, Option } from 'commander';
import {
  CACHE_MEMORY_MIB,
  DEFAULT_RUN_SECONDS,
  RUN_MEMORY_MIB,
  RUN_SECONDS,
} from '../../enclave/model/limits.js';
import { POOLING_MODES } from '../../enclave/model/tasks/embed/modes.js';
import { STREAM_SECONDS } from '../../protocol/stream/frames.js';
import { integerFlag } from '../io/flags.js';

/** The flags that settle what a model's files leave open. They change its hash. */
export function withChoices(command: Command): Command {
  return command
    .addOption(
      new Option('--pooling <mode>', "how a text's tokens become one vector").choices(
        POOLING_MODES,
      ),
    )
    .option('--normalize', 'scale each embedding to the length 1')
    .option('--no-normalize', 'leave each embedding as the model gives it')
    .option(
      '--max-tokens <n>',
      'where to cut a text, special tokens included',
      integerFlag(1, 1 << 20),
    )
    .option('--graph <file>', "the ONNX file to serve, by its path in the model's folder");
}

export function quantizeOption(): Option {
  return new Option(
    '--quantize <type>',
    "round a decoder's weights to integers, which is faster and less exact",
  ).choices(['int8', 'int4']);
}

export function workersOption(): Option {
  return new Option('--workers <n>', 'threads that run the model (default: the cores)').argParser(
    integerFlag(1, 256),
  );
}

export function runSecondsOption(): Option {
  return new Option(
    '--run-seconds <n>',
    `limit: the time for one request (default: ${DEFAULT_RUN_SECONDS})`,
  ).argParser(integerFlag(RUN_SECONDS.min, RUN_SECONDS.max));
}

export function streamSecondsOption(): Option {
  return new Option(
    '--stream-seconds <n>',
    `limit: the time for one streamed answer (default: ${STREAM_SECONDS.fallback})`,
  ).argParser(integerFlag(STREAM_SECONDS.min, STREAM_SECONDS.max));
}

export function runMemoryOption(): Option {
  return new Option(
    '--run-memory-mib <n>',
    "limit: the memory for the graph's runs (default: by the model, 256 or more)",
  ).argParser(integerFlag(RUN_MEMORY_MIB.min, RUN_MEMORY_MIB.max));
}

export function cacheMemoryOption(): Option {
  return new Option(
    '--cache-memory-mib <n>',
    "limit: the memory for a decoder's sequences (default: by the model, 256 to 2048)",
  ).argParser(integerFlag(CACHE_MEMORY_MIB.min, CACHE_MEMORY_MIB.max));
}
