import * as v from 'valibot';
import { type ActaEnvelope, parseEnvelope } from './acta/envelope.js';
import { type Attestation, attestationJsonFields, attestationToJson } from './attestation.js';
import { base64 } from './bytes.js';
import { InputError, parseAs, VerificationError } from './errors.js';
import { isJsonObject, parseJson } from './json.js';
import { forEachPart, type LoggedPart } from './logged-parts.js';
import { base64Bytes, conform } from './schema.js';
import { treePathSchema, treePathToJson } from './tlog/messages.js';
import type { TreePath } from './tlog/proofs.js';

const FORMAT = 'airlock-bundle';
/** Only a bundle with cosignatures has it. Any other has version 1, which every verifier reads. */
const VERSION = 2;

/** Key Transparency search responses: for the enclave's label, and for the list of releases. */
export interface DirectoryProof {
  enclave: Uint8Array;
  releases?: Uint8Array | undefined;
}

/** A checkpoint of the RFC 6962 tree with its cosignatures, as C2SP's text, and each entry's path. */
export interface Witnessed {
  checkpoint: string;
  paths: Record<LoggedPart, TreePath>;
  /** The entries that log the heads under which the directory's proofs stand. */
  heads?: { entry: Uint8Array; proof: TreePath }[] | undefined;
}

/** The whole proof of one inference. */
export interface Bundle extends Attestation {
  /** Left out, like `response`, to share the proof without the data. */
  request?: Uint8Array | undefined;
  response?: Uint8Array | undefined;
  /** The AIR receipt. */
  receipt: Uint8Array;
  envelope: ActaEnvelope;
  /** A COSE receipt of inclusion for each of the three log entries. */
  inclusion: { attestation: Uint8Array; receipt: Uint8Array; envelope: Uint8Array };
  /** Required by a trust file that pins a directory. */
  directory?: DirectoryProof | undefined;
  /** Required by a trust file that demands witnesses. */
  witnessed?: Witnessed | undefined;
}

// Strict, so that a bundle holds nothing that a reader might believe and the verifier ignores.
const bundleSchema = v.strictObject({
  format: v.literal(FORMAT),
  version: v.picklist([1, VERSION]),
  request: v.optional(base64Bytes()),
  response: v.optional(base64Bytes()),
  receipt: base64Bytes(),
  ...attestationJsonFields,
  envelope: v.unknown(),
  inclusion: v.strictObject({
    attestation: base64Bytes(),
    receipt: base64Bytes(),
    envelope: base64Bytes(),
  }),
  directory: v.optional(
    v.strictObject({ enclave: base64Bytes(), releases: v.optional(base64Bytes()) }),
  ),
  witnessed: v.optional(
    v.strictObject({
      checkpoint: v.string(),
      paths: v.strictObject(forEachPart(() => treePathSchema)),
      heads: v.optional(
        v.pipe(
          v.array(v.strictObject({ entry: base64Bytes(), proof: treePathSchema })),
          v.maxLength(2),
        ),
      ),
    }),
  ),
});

const binary = v.custom(ArrayBuffer.isView, 'expected a Uint8Array');
const treePath = v.object({ index: v.bigint(), path: v.array(binary) });
const inMemorySchema = v.object({
  request: v.optional(binary),
  response: v.optional(binary),
  platform: v.string(),
  identity: binary,
  evidence: binary,
  collateral: v.optional(binary),
  envelope: v.object({ payload: v.object({}), signature: v.object({}) }),
  inclusion: v.object({ attestation: binary, receipt: binary, envelope: binary }),
  witnessed: v.optional(
    v.object({
      checkpoint: v.string(),
      paths: v.object(forEachPart(() => treePath)),
      heads: v.optional(v.array(v.object({ entry: binary, proof: treePath }))),
    }),
  ),
});

/**
 * The text of a bundle's file. `JSON.stringify` does not give it, since a bundle holds bytes.
 *
 * @example
 * ```js
 * import { writeFile } from 'node:fs/promises';
 * import { serializeBundle } from 'airlock-tee';
 *
 * const { bundle } = await client.classify('Claim your free prize');
 * await writeFile('bundle.json', serializeBundle(bundle), { mode: 0o600 });
 * ```
 */
export function serializeBundle(given: Bundle): string {
  const bundle = parseBundle(given);
  const { request, response, receipt, envelope, inclusion, directory, witnessed } = bundle;
  const json = {
    format: FORMAT,
    version: witnessed ? VERSION : 1,
    request: request && base64.encode(request),
    response: response && base64.encode(response),
    receipt: base64.encode(receipt),
    ...attestationToJson(bundle),
    envelope,
    inclusion: {
      attestation: base64.encode(inclusion.attestation),
      receipt: base64.encode(inclusion.receipt),
      envelope: base64.encode(inclusion.envelope),
    },
    directory: directory && {
      enclave: base64.encode(directory.enclave),
      releases: directory.releases && base64.encode(directory.releases),
    },
    witnessed: witnessed && {
      checkpoint: witnessed.checkpoint,
      paths: forEachPart((part) => treePathToJson(witnessed.paths[part])),
      heads: witnessed.heads?.map(({ entry, proof }) => ({
        entry: base64.encode(entry),
        proof: treePathToJson(proof),
      })),
    },
  };
  return `${JSON.stringify(json, null, 2)}\n`;
}

/**
 * Checks the form of a bundle, and nothing that it claims. Takes a file's text or bytes, its parsed
 * JSON, or a bundle.
 *
 * @example
 * ```js
 * import { readFile } from 'node:fs/promises';
 * import { parseBundle } from 'airlock-tee';
 *
 * const { platform, envelope } = parseBundle(await readFile('bundle.json'));
 * console.log(platform, envelope.payload.issued_at);
 * ```
 */
export function parseBundle(input: string | Uint8Array | object): Bundle {
  if (typeof input === 'string' || ArrayBuffer.isView(input))
    return fromJson(
      parseAs('BUNDLE_MALFORMED', 'the bundle', () => parseJson(input as Uint8Array)),
    );
  if (!isJsonObject(input) || !ArrayBuffer.isView(input.receipt)) return fromJson(input);
  parseAs('BUNDLE_MALFORMED', 'the bundle', () => conform(inMemorySchema, input));
  return input as unknown as Bundle;
}

/** Names two slips of a program's author, which the schema would call a missing field. */
function refuseMistaken(json: unknown): void {
  if (!isJsonObject(json) || json.format !== undefined) return;
  if (isJsonObject(json.receipt))
    throw new Error('it was written by JSON.stringify; write it with serializeBundle(bundle)');
  if (isJsonObject(json.bundle))
    throw new Error('it is a whole answer; take its "bundle", and write that with serializeBundle');
}

function refuseUnknownVersion(json: unknown): void {
  if (!isJsonObject(json) || json.format !== FORMAT || typeof json.version !== 'number') return;
  const { version, witnessed } = json;
  if (version < VERSION || (version === VERSION && witnessed !== undefined)) return;
  const more =
    version > VERSION
      ? '; upgrade Airlock to read it'
      : ' and no "witnessed"; one without has version 1';
  throw new InputError('UNSUPPORTED_VERSION', `the bundle has version ${version}${more}`);
}

function fromJson(json: unknown): Bundle {
  parseAs('BUNDLE_MALFORMED', 'the bundle', () => refuseMistaken(json));
  refuseUnknownVersion(json);
  const {
    format: _format,
    version,
    ...fields
  } = parseAs('BUNDLE_MALFORMED', 'the bundle', () => conform(bundleSchema, json));
  if (fields.witnessed && version < VERSION) {
    const message = `the bundle is malformed: version ${version} has no "witnessed"`;
    throw new VerificationError('BUNDLE_MALFORMED', message);
  }
  return { ...fields, envelope: parseEnvelope(fields.envelope) };
}
