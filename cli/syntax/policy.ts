import { type Command, Option } from 'commander';
import { repeatable } from '../io/config.js';
import { addCredentialFlags } from './credentials.js';
import { examples, jsonOption, lazily, policyOption } from './shared.js';

export function addPolicyCommands(program: Command): void {
  const policy = program.command('policy').description('access policies, and what callers present');

  policy
    .command('check')
    .description('read a policy as a relay would, and print its digest')
    .argument('<path>', 'a folder of Cedar files, or one file')
    .addOption(jsonOption())
    .addHelpText('after', examples('airlock policy check policy'))
    .action(lazily(() => import('../commands/policy-check.js')));

  policy
    .command('api-key')
    .description('make an API key, and print its entry for access.json')
    .argument('<name>', "the caller's name; policies know it as key:NAME")
    .requiredOption('--out <file>', 'where to write the key')
    .option('--gateway', 'let an MCP gateway with this key record decisions in the log')
    .addHelpText('after', examples('airlock policy api-key ci --out ci.key'))
    .action(lazily(() => import('../commands/policy-api-key.js')));

  policy
    .command('manifest')
    .description("sign an agent's manifest, and print it after its last few versions")
    .argument('<version>', 'such as 1.0.0')
    .requiredOption('--key <file>', 'the agent\'s Ed25519 key, as from "acta keygen"')
    .option('--previous <file>', 'the earlier versions')
    .option('--bind <file>', "let this JWK Set's keys sign the agent's proofs", repeatable(String))
    .addHelpText('after', examples('airlock policy manifest 1.0.0 --key agent.key > manifest.json'))
    .action(lazily(() => import('../commands/policy-manifest.js')));

  addMcp(program);
}

function addMcp(program: Command): void {
  const mcp = program
    .command('mcp')
    .description('guard an MCP server with a policy, or offer attested models as MCP tools')
    .argument('[command...]', 'the MCP server to guard, after --')
    .addOption(policyOption())
    .option('--shadow', 'sign each decision, but refuse nothing')
    .addOption(
      new Option(
        '--data <dir>',
        'where to keep the key, chain.jsonl and jwks.json (default: ~/.airlock/mcp)',
      ).conflicts('relay'),
    )
    .option('--relay <url>', 'with a command, record in this log; without, offer its models')
    .option('--trust <file>', 'the trust file, for --relay')
    .option(
      '--token-file <file>',
      "the operator's token or a gateway's API key, to record in a log",
    )
    .option('--bundles <dir>', "save the proof of each model's answer here")
    .option('--state <file>', "remember the relay's directory here, to refuse a rollback");
  addCredentialFlags(mcp)
    .addHelpText(
      'after',
      examples(
        'airlock mcp --policy policy --data mcp-data -- node server.js',
        'airlock mcp --relay http://127.0.0.1:8080 --trust airlock-data/trust.json',
      ),
    )
    .action(lazily(() => import('../commands/mcp.js')));
}
