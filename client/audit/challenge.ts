// Asks a relay for what only a live one can give: signatures over a random value.
import * as v from 'valibot';
import { EMPTY, equal, toHex } from '../../protocol/bytes.js';
import type { LogSource } from '../../protocol/chunks.js';
import type { PublicKey } from '../../protocol/crypto/index.js';
import { AirlockError, parseAs } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { verifyLogHead } from '../../protocol/log-head.js';
import { RefusalError } from '../../protocol/remote/refusal.js';
import { base64Bytes, conform } from '../../protocol/schema.js';
import { verifyTally } from '../../protocol/tally.js';
import type { Answers } from '../../verifier/audit/freshness.js';

const RETRIES = 3;
const RETRY_MS = 1000;

const answerSchema = v.object({
  tallies: v.array(base64Bytes()),
  head: v.fallback(v.optional(base64Bytes()), undefined),
});

/** Whatever is missing or forged is left out, and the audit then shows what it cannot rule out. */
export async function challengeRelay(
  log: LogSource,
  challenge: Uint8Array,
  keys: readonly PublicKey[],
): Promise<Answers> {
  try {
    const body = await patiently(() => log.get(`/log/tallies?challenge=${toHex(challenge)}`));
    const { tallies, head } = parseAs('PROOF_MALFORMED', 'the answer', () =>
      conform(answerSchema, parseJson(body)),
    );
    return {
      tallies: tallies
        .flatMap((tally) => ifGenuine(() => verifyTally(tally)) ?? [])
        .filter((tally) => equal(tally.challenge ?? EMPTY, challenge)),
      head: head && ifGenuine(() => verifyLogHead(head, challenge, keys)),
    };
  } catch (error) {
    if (!(error instanceof AirlockError)) throw error;
    // Only a folder on this machine fails in this way, so no relay can pass for an archive.
    if (error.code === 'FILE_UNREADABLE') return { tallies: [], archive: true };
    const failure = error instanceof RefusalError ? `HTTP ${error.status}` : error.code;
    return { tallies: [], failure };
  }
}

/** A relay limits this route, and a busy moment should not cost a verdict. */
async function patiently(ask: () => Promise<Uint8Array>): Promise<Uint8Array> {
  for (let retries = RETRIES; ; retries--) {
    try {
      return await ask();
    } catch (error) {
      if (retries === 0 || !(error instanceof RefusalError) || error.status !== 429) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/** One bad signature must not silence the others. */
function ifGenuine<T>(verify: () => T): T | undefined {
  try {
    return verify();
  } catch (error) {
    if (error instanceof AirlockError) return undefined;
    throw error;
  }
}
