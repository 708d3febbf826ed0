import { relayApi } from '../client/relay-api.js';
import { Checklist } from '../report.js';
import type { Trust } from '../trust.js';
import { followDirectory } from './follower.js';
import { consultDirectory, DIRECTORY_CHECKS } from './proof.js';

/**
 * For auditing a log: a trust that pins every release so far. Revoked ones are among them, since
 * the log holds their inferences too. Never give the result to a client.
 */
export async function pinReleases(url: string | URL, trust: Trust): Promise<Trust> {
  const directory = followDirectory(relayApi(url, fetch), trust, Date.now);
  return (await consultDirectory(new Checklist(DIRECTORY_CHECKS), trust, directory?.current)).trust;
}
