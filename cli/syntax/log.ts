import { type Command, Option } from 'commander';
import { toHex } from '../../protocol/bytes.js';
import { hexFlag, integerFlag, repeated } from '../io/flags.js';
import { examples, jsonOption, lazily } from './shared.js';

export function addLogCommands(program: Command): void {
  program
    .command('audit')
    .description('replay a whole log, and check every entry')
    .argument('<url>', "the relay's address, or the folder or address of an exported log")
    .requiredOption('--trust <file>', 'the trust file')
    .option('--state <file>', "a monitor's state, with which the log must begin")
    .option(
      '--threads <n>',
      'threads that verify (default: the cores, at most 8)',
      integerFlag(1, 16),
    )
    .option('--strict', 'reject a log with an open tail, whose last receipts could be withheld')
    .option(
      '--allow-open <id>',
      'as --strict, but excuse this enclave; may be repeated',
      repeated((text) => toHex(hexFlag(32, 32)(text))),
    )
    .addOption(jsonOption())
    .addOption(new Option('--csv', 'print one row for each entry').conflicts('json'))
    .addHelpText(
      'after',
      examples(
        'airlock audit http://127.0.0.1:8080 --trust trust.json',
        'airlock audit ./archive --trust trust.json --csv > audit.csv',
      ),
    )
    .action(lazily(() => import('../commands/audit.js')));

  program
    .command('monitor')
    .description('check that a log has only grown since the last check')
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .requiredOption('--state <file>', 'where to keep the latest checkpoint')
    .option('--interval <seconds>', 'keep running, and check this often', integerFlag(1, 86_400))
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock monitor http://127.0.0.1:8080 --trust trust.json --state log.state --interval 60',
      ),
    )
    .action(lazily(() => import('../commands/monitor.js')));

  const log = program.command('log').description('export, back up and restore a log');
  const stored = (command: Command): Command =>
    command
      .requiredOption('--data <dir>', "the relay's data folder")
      .addOption(
        new Option('--store <url>', "the relay's postgres:// database").env('AIRLOCK_STORE'),
      );

  log
    .command('export')
    .description('copy a log to files that never change; a second run adds what is new')
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'the trust file')
    .requiredOption('--out <dir>', 'the archive')
    .addHelpText(
      'after',
      examples('airlock log export http://127.0.0.1:8080 --trust trust.json --out archive'),
    )
    .action(lazily(() => import('../commands/log-export.js')));

  log
    .command('forward')
    .description(
      "check that a bundle's entries are still in the log, and renew its inclusion receipts",
    )
    .argument('<url>', "the relay's address")
    .argument('<bundle>', 'the bundle file')
    .requiredOption('--trust <file>', 'the trust file')
    .option('--out <file>', 'write the renewed bundle here')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'airlock log forward http://127.0.0.1:8080 old.json --trust trust.json --out new.json',
      ),
    )
    .action(lazily(() => import('../commands/log-forward.js')));

  stored(log.command('backup'))
    .description("copy a relay's log, state and keys, even while it runs")
    .requiredOption('--out <dir>', 'a new folder')
    .addHelpText('after', examples('airlock log backup --data airlock-data --out backup'))
    .action(lazily(() => import('../commands/log-backup.js')));

  stored(log.command('restore'))
    .description('fill an empty store, of either kind, from a backup')
    .argument('<backup>', "the backup's folder")
    .addHelpText(
      'after',
      examples('airlock log restore backup --data new-data --store postgres://airlock@db/airlock'),
    )
    .action(lazily(() => import('../commands/log-restore.js')));
}
