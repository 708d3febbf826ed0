import { type Command, Option } from 'commander';

/** The flags by which a caller says who it is. Secrets come from files, since `ps` shows flags. */
export function addCredentialFlags(command: Command): Command {
  return command
    .option('--manifest <file>', "the agent's signed manifest, or an array of its versions")
    .option('--agent-key <file>', "the manifest's private key, or one that it binds")
    .option('--evidence <file>', 'receipts about the agent, for the evidenced tier')
    .addOption(
      new Option('--api-key-file <file>', 'an API key, in place of a manifest').conflicts([
        'manifest',
        'agentKey',
        'evidence',
      ]),
    );
}
