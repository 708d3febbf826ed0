// The routes by which a model's owner sends its key. Anyone may call them: a key proves itself by
// opening the model, and only the enclave can read it.
import * as v from 'valibot';
import { attestationToJson } from '../../protocol/attestation.js';
import { toHex } from '../../protocol/bytes.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { CHALLENGE_BYTES } from '../../protocol/identity.js';
import { parseJson } from '../../protocol/json.js';
import { LOCKED_PATH, MODEL_KEY_BYTES, UNLOCK_PATH } from '../../protocol/model-key.js';
import { conform, hexBytes } from '../../protocol/schema.js';
import { hexInput } from '../http/inputs.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Deliveries } from './deliveries.js';

const unlockSchema = v.strictObject({
  enclave: hexBytes(32, 32),
  encapsulatedKey: hexBytes(32, 32),
  ciphertext: hexBytes(MODEL_KEY_BYTES + 16, MODEL_KEY_BYTES + 16),
});

export function deliveryRoutes(deliveries: Deliveries): Route[] {
  async function locked({ query }: Call): Promise<Reply> {
    const challenge = hexInput('challenge', query.get('challenge') ?? '', CHALLENGE_BYTES);
    return json({ enclaves: (await deliveries.attest(challenge)).map(attestationToJson) });
  }

  async function unlock(call: Call): Promise<Reply> {
    const { enclave, ...message } = readUnlock(await call.body(1024));
    const confirmation = await deliveries.unlock(toHex(enclave), message);
    return json({ confirmation: confirmation && toHex(confirmation) });
  }

  return [
    { method: 'GET', path: new RegExp(`^${LOCKED_PATH}$`), handle: locked },
    { method: 'POST', path: new RegExp(`^${UNLOCK_PATH}$`), access: 'anyone', handle: unlock },
  ];
}

function readUnlock(body: Uint8Array): v.InferOutput<typeof unlockSchema> {
  try {
    return conform(unlockSchema, parseJson(body));
  } catch (cause) {
    throw new InputError('BAD_REQUEST', `this is no sealed key: ${messageOf(cause)}`, { cause });
  }
}
