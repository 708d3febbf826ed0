import {
  agentCredentials,
  apiKeyCredentials,
  bearerToken,
  type Credentials,
} from '../../protocol/acta/credentials.js';
import { InputError } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { splitEnvelopes } from '../../verifier/acta/chain.js';
import { readAs, readPrivateKey } from './acta.js';
import { readText } from './input.js';

export interface CredentialFlags {
  manifest?: string;
  agentKey?: string;
  evidence?: string;
  apiKeyFile?: string;
}

export async function readCredentials(flags: CredentialFlags): Promise<Credentials | undefined> {
  const { manifest, agentKey, evidence, apiKeyFile } = flags;
  if (apiKeyFile !== undefined)
    return apiKeyCredentials(
      bearerToken(await readText(apiKeyFile), `the API key in ${apiKeyFile}`),
    );
  if ((manifest ?? agentKey ?? evidence) === undefined) return undefined;
  if (manifest === undefined || agentKey === undefined) {
    throw new InputError('USAGE', 'an agent needs both --manifest and --agent-key');
  }
  return agentCredentials({
    manifest: await readAs(manifest, parseJson),
    signer: await readPrivateKey(agentKey),
    evidence: evidence === undefined ? undefined : await readAs(evidence, splitEnvelopes),
  });
}
