// A relay's log as the gateway's chain. The relay signs, so the log keeps its one chain.
import { apiKeyCredentials } from '../../protocol/acta/credentials.js';
import { checkAge, LIVE_MAX_AGE_SECONDS, verifyEnvelope } from '../../protocol/acta/envelope.js';
import { COMMITTABLE, REPORT_PATH } from '../../protocol/acta/reported.js';
import { toHex } from '../../protocol/bytes.js';
import { type Random, sha256 } from '../../protocol/crypto/index.js';
import { VerificationError } from '../../protocol/errors.js';
import { canonicalJson } from '../../protocol/json.js';
import { verifyInclusionReceipt } from '../../protocol/mmr/inclusion-receipt.js';
import { relayRefusal } from '../../protocol/remote/refusal.js';
import { relayApi } from '../../protocol/remote/relay-api.js';
import type { Clock } from '../../protocol/time.js';
import { readEnvelope } from '../../verifier/acta/envelope.js';
import { requireRelayKeys, type Trust } from '../../verifier/trust.js';
import type { Recorder } from './recorder.js';

export interface RelayChainOptions {
  url: string;
  trust: Trust;
  /** The operator's token, or a gateway's API key. */
  token: string;
  clock: Clock;
  random: Random;
}

/** A decision counts as recorded only once the trusted keys show it signed and in the log. */
export function openRelayChain({ url, trust, token, clock, random }: RelayChainOptions): Recorder {
  requireRelayKeys(trust);
  const relay = relayApi(url, fetch, apiKeyCredentials(token));
  return async (given, commit) => {
    const statement = { ...given, nonce: toHex(random(16)) };
    const body = canonicalJson({ statement, commit: [...commit] });
    const reply = await relay.post(REPORT_PATH, { 'Content-Type': 'application/json' }, body);
    if (reply.status !== 200) throw relayRefusal(reply);
    const envelope = readEnvelope(reply.body);
    verifyEnvelope(envelope, trust.actaKeys);
    checkAge(envelope, clock(), LIVE_MAX_AGE_SECONDS);
    const { payload } = envelope;
    const hidden: readonly string[] = payload.sealed_fields ? [...COMMITTABLE, 'action_ref'] : [];
    const differs = ([name, value]: [string, unknown]): boolean =>
      payload[name] !== value && !(payload[name] === undefined && hidden.includes(name));
    if (Object.entries(statement).some(differs)) {
      throw new VerificationError('ACTA_DIGEST_MISMATCH', 'the relay signed another statement');
    }
    const entry = canonicalJson(envelope);
    const inclusion = await relay.get(`/log/inclusion/${toHex(sha256(entry))}`);
    verifyInclusionReceipt(inclusion, entry, trust.logKeys);
    return envelope;
  };
}
