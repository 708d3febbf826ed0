// access.json: what a policy needs that Cedar cannot say.
import * as v from 'valibot';
import { actaJwkSchema } from '../../protocol/acta/jwks.js';
import { agentKeySchema, versionSchema } from '../../protocol/acta/manifest.js';
import { commitSchema } from '../../protocol/acta/reported.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import { conform, hexBytes, type Schema } from '../../protocol/schema.js';
import { parseRate, RATE_FORM, type Rate } from './rate.js';
import type { PolicyFile } from './source.js';

export const keyNameSchema: Schema<string> = v.pipe(
  v.string(),
  v.regex(/^[\w.@-]{1,48}$/, 'expected up to 48 letters, digits or . _ @ -'),
);

const positive = v.pipe(v.number(), v.safeInteger(), v.minValue(1));
const rate: Schema<Rate> = v.pipe(
  v.string(),
  v.transform((text): unknown => parseRate(text)),
  v.custom<Rate>((parsed) => parsed !== undefined, `expected ${RATE_FORM}`),
);
const baseUrl = v.pipe(
  v.string(),
  v.regex(/^https?:\/\/[^?#]+$/, 'expected a URL such as https://relay.example'),
  v.url(),
  v.transform((url) => url.replace(/\/+$/, '')),
);

const settingsSchema = v.strictObject({
  /** The relay's own addresses as its callers write them. A DPoP proof must name one. */
  urls: v.optional(v.array(baseUrl), []),
  /** By the whole key: an agent's id holds only about 70 bits of it. */
  grants: v.optional(
    v.array(
      v.strictObject({
        publicKey: agentKeySchema,
        minVersion: v.optional(versionSchema, '0.0.0'),
        note: v.optional(v.string()),
      }),
    ),
    [],
  ),
  apiKeys: v.optional(
    v.array(
      v.strictObject({
        name: keyNameSchema,
        sha256: hexBytes(32, 32),
        gateway: v.optional(v.boolean(), false),
      }),
    ),
    [],
  ),
  evidence: v.optional(
    v.strictObject({
      issuers: v.array(actaJwkSchema),
      minReceipts: v.optional(positive, 3),
      minIssuers: v.optional(positive, 1),
      maxAgeDays: v.optional(positive, 90),
    }),
    { issuers: [] },
  ),
  commit: v.optional(commitSchema, []),
  loggedRefusals: v.optional(
    v.strictObject({
      perCaller: v.optional(rate, '100/hour'),
      perTier: v.optional(rate, '500/hour'),
    }),
    {},
  ),
});

export type Settings = v.InferOutput<typeof settingsSchema>;

export const DEFAULT_SETTINGS: Settings = conform(settingsSchema, {});

export function parseSettings(file: PolicyFile): Settings {
  try {
    return conform(settingsSchema, parseJson(file.text));
  } catch (cause) {
    throw new InputError('POLICY_INVALID', `${file.name}: ${messageOf(cause)}`, { cause });
  }
}
