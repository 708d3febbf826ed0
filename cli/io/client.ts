import type { ClientOptions } from '../../client/session/client.js';
import type { Trust } from '../../verifier/trust.js';
import { clientMemory } from './client-state.js';
import { type CredentialFlags, readCredentials } from './credentials.js';
import { readDemands, witnessWaitMs } from './witnesses.js';

type ClientFlags = CredentialFlags &
  Parameters<typeof readDemands>[0] &
  Parameters<typeof witnessWaitMs>[0] & { model?: string; state?: string };

/** What the flags of a command that calls a model say about its client. */
export async function readClientOptions(
  url: string,
  flags: ClientFlags,
): Promise<ClientOptions & { trust: Trust }> {
  const trust = await readDemands(flags);
  return {
    url,
    trust,
    ...(await clientMemory(flags.state, trust)),
    witnessWaitMs: witnessWaitMs(flags),
    model: flags.model,
    headers: await readCredentials(flags),
  };
}
