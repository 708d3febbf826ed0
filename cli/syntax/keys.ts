import { type Command, Option } from 'commander';
import { hexFlag, integerFlag, labelFlag, repeated } from '../io/flags.js';
import { examples, jsonOption, lazily, portOption } from './shared.js';

const RELAY = 'http://127.0.0.1:8080';
const TRUST = '--trust airlock-data/trust.json';
const TOKEN = '--token-file airlock-data/admin.token';
const STATE = 'where to keep what has been verified, so that a fork or a rollback is caught';

function directoryCommand(keys: Command, name: string, description: string): Command {
  return keys
    .command(name)
    .description(description)
    .argument('<url>', "the relay's address")
    .requiredOption('--trust <file>', 'a trust file that pins the directory')
    .addOption(jsonOption());
}

function readCommand(keys: Command, name: string, description: string): Command {
  return directoryCommand(keys, name, description).requiredOption('--state <file>', STATE);
}

function writeCommand(keys: Command, name: string, description: string): Command {
  return directoryCommand(keys, name, description)
    .requiredOption('--token-file <file>', "the operator's token")
    .option('--state <file>', 'record the new version here as yours, for keys monitor');
}

function lastSignedOption(): Option {
  return new Option(
    '--last-signed <version>',
    'if the newest list is forged, go on from this version, or from "none"',
  ).argParser((text) => (text === 'none' ? text : integerFlag(0, 2 ** 32 - 1)(text)));
}

function addWrites(keys: Command): void {
  writeCommand(keys, 'publish', 'add a new version of a label')
    .argument('<label>', 'up to 255 bytes of text', labelFlag)
    .requiredOption('--value <file>', 'the bytes to publish; - for standard input')
    .addHelpText(
      'after',
      examples(`airlock keys publish ${RELAY} alice --value alice.pub ${TRUST} ${TOKEN}`),
    )
    .action(lazily(() => import('../commands/keys-publish.js')));

  writeCommand(keys, 'release', 'sign a release and add it to the list that clients follow')
    .argument('<name>', 'letters, digits and . _ + -')
    .requiredOption('--from <file>', "a trust file with the release's measurements and models")
    .requiredOption('--key <file>', 'the private release key')
    .addOption(lastSignedOption())
    .addHelpText(
      'after',
      examples(
        `airlock keys release ${RELAY} 1.0 --from 1.0.json --key release.key ${TRUST} ${TOKEN}`,
      ),
    )
    .action(lazily(() => import('../commands/keys-release.js')));

  writeCommand(keys, 'revoke', 'revoke one enclave, or a whole release')
    .addOption(
      new Option('--enclave <hex>', "SHA-256 of the enclave's signing key, as a report gives it")
        .argParser(hexFlag(32, 32))
        .conflicts(['release', 'key', 'lastSigned']),
    )
    .option('--release <name>', 'the release; needs --key')
    .option('--key <file>', 'the private release key')
    .addOption(lastSignedOption())
    .addHelpText(
      'after',
      examples(`airlock keys revoke ${RELAY} --release 1.0 --key release.key ${TRUST} ${TOKEN}`),
    )
    .action(lazily(() => import('../commands/keys-revoke.js')));
}

function addReads(keys: Command): void {
  readCommand(keys, 'get', "verify and print a label's newest version, or an earlier one")
    .argument('<label>', 'the label', labelFlag)
    .option('--at-version <n>', 'the version, counted from 0', integerFlag(0, 2 ** 32 - 1))
    .option('--out <file>', "write the value's bytes here")
    .addHelpText('after', examples(`airlock keys get ${RELAY} alice ${TRUST} --state state.json`))
    .action(lazily(() => import('../commands/keys-get.js')));

  readCommand(keys, 'history', 'verify and list every version of a label')
    .argument('<label>', 'the label', labelFlag)
    .addHelpText(
      'after',
      examples(`airlock keys history ${RELAY} alice ${TRUST} --state state.json`),
    )
    .action(lazily(() => import('../commands/keys-history.js')));

  readCommand(keys, 'monitor', 'check the labels that you have read or published')
    .option(
      '--accept <label>',
      "take the label's newest version as your own, and watch it from there; may be repeated",
      repeated(labelFlag),
    )
    .addHelpText('after', examples(`airlock keys monitor ${RELAY} ${TRUST} --state state.json`))
    .action(lazily(() => import('../commands/keys-monitor.js')));
}

function addThirdParties(keys: Command): void {
  directoryCommand(keys, 'audit', 'replay the directory, and with --key sign it as its auditor')
    .option('--state <file>', 'go on from the last audit; required with --key')
    .option('--key <file>', "the auditor's private key")
    .addOption(
      new Option('--follow <seconds>', 'keep running, and look for new entries this often')
        .argParser(integerFlag(1, 86_400))
        .conflicts('json'),
    )
    .addHelpText('after', examples(`airlock keys audit ${RELAY} ${TRUST}`))
    .action(lazily(() => import('../commands/keys-audit.js')));

  keys
    .command('manage')
    .description("keep a relay's directory as its third-party manager")
    .requiredOption('--data <dir>', "the manager's keys, log and directory.json")
    .option('--store <url>', 'keep the log in this postgres:// database')
    .option('--host <host>', 'the address to serve HTTP on', '127.0.0.1')
    .addOption(portOption(8082))
    .addHelpText('after', examples('airlock keys manage --data manager'))
    .action(lazily(() => import('../commands/keys-manage.js')));

  keys
    .command('keygen')
    .description("make a release key, an auditor's key or an operator's leaf key")
    .argument('<file>', 'where to write the private key; its public key is printed')
    .addOption(
      new Option('--curve <name>', "for an auditor or an operator, that of the directory's suite")
        .choices(['Ed25519', 'P-256'])
        .default('Ed25519'),
    )
    .addHelpText('after', examples('airlock keys keygen release.key'))
    .action(lazily(() => import('../commands/keys-keygen.js')));
}

export function addKeysCommands(program: Command): void {
  const keys = program.command('keys').description('use the key transparency directory');
  addWrites(keys);
  addReads(keys);
  addThirdParties(keys);
}
