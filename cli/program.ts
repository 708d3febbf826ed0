import { Command } from 'commander';
import { VERSION } from './package.js';
import { addActaCommands } from './syntax/acta.js';
import { addClientCommands } from './syntax/client.js';
import { addEnclaveCommands } from './syntax/enclave.js';
import { addEvidenceCommands } from './syntax/evidence.js';
import { addKeysCommands } from './syntax/keys.js';
import { addLogCommands } from './syntax/log.js';
import { addModelCommands } from './syntax/model.js';
import { addProofCommands } from './syntax/proof.js';
import { addRelayCommands } from './syntax/relay.js';
import { addSetupCommands } from './syntax/setup.js';
import { examples } from './syntax/shared.js';

export function createProgram(): Command {
  const program = new Command('airlock')
    .description('Attested inference, with a proof for each answer that verifies offline.')
    .version(VERSION)
    .addHelpText('after', '\nChecks exit with 0 (verified), 1 (rejected) or 2 (could not check).')
    .addHelpText(
      'after',
      examples(
        'airlock demo',
        'airlock dev --model hf:sentence-transformers/all-MiniLM-L6-v2',
        'airlock proxy http://127.0.0.1:8080 --trust airlock-data/trust.json',
        'airlock verify bundle.json --trust trust.json',
      ),
    )
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  addEnclaveCommands(program);
  addModelCommands(program);
  addRelayCommands(program);
  addClientCommands(program);
  addProofCommands(program);
  addLogCommands(program);
  addEvidenceCommands(program);
  addActaCommands(program);
  addKeysCommands(program);
  addSetupCommands(program);
  return program;
}
