#!/usr/bin/env node
import { CommanderError } from 'commander';
import { InputError, toAirlockError } from '../protocol/errors.js';
import { COMMANDS } from './catalogue.js';
import { clientCommands } from './client-catalogue.js';
import { printFailure } from './io/output.js';
import { IS_CLIENT_PACKAGE } from './package.js';
import { createProgram } from './program.js';

// A reader such as `head` may leave early. The exit code must still be the verdict.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

// Until a command says otherwise, nothing has been verified.
process.exitCode = 2;
// What follows `--` is another program's command line.
const json = process.argv.find((word) => word === '--json' || word === '--') === '--json';
const commands = IS_CLIENT_PACKAGE ? clientCommands(COMMANDS) : COMMANDS;
try {
  await (await createProgram(commands, process.argv.slice(2))).parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError))
    process.exitCode = printFailure(toAirlockError(error), json);
  else if (error.exitCode === 0) process.exitCode = 0;
  else {
    const message =
      error.code === 'commander.help' ? 'name a command' : error.message.replace(/^error: /, '');
    process.exitCode = printFailure(new InputError('USAGE', message), json);
  }
}
