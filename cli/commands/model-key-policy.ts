import type { Command } from 'commander';
import { checkOwnerTrust } from '../../client/unlock.js';
import { readListing } from '../../packager/sealed.js';
import { InputError } from '../../protocol/errors.js';
import { MODEL_PCR } from '../../protocol/model-register.js';
import { registerFor } from '../../verifier/evidence/model-register.js';
import type { Measurements } from '../../verifier/trust.js';
import { readTrust } from '../io/input.js';
import { printJson } from '../io/output.js';
import { examples } from '../options/common.js';

const PRINCIPAL = /^arn:aws[a-z-]*:iam::\d{12}:(?:root|(?:role|user)\/[\w+=,.@/-]+)$/;

interface Flags {
  trust: string;
  owner: string;
  operator: string;
}

export function declare(command: Command): void {
  command
    .argument('<sealed>', 'the folder that `model seal` wrote')
    .requiredOption('--trust <file>', 'your own trust file, which pins the images by PCR0')
    .requiredOption('--owner <arn>', 'your IAM principal, which manages the key')
    .requiredOption('--operator <arn>', "the IAM role of the operator's relay")
    .addHelpText(
      'after',
      examples(
        'airlock model key-policy sealed --trust trust.json --owner arn:aws:iam::111122223333:root --operator arn:aws:iam::444455556666:role/relay',
      ),
    );
}

export async function run(folder: string, flags: Flags): Promise<number> {
  const { owner, operator } = flags;
  if (![owner, operator].every((arn) => PRINCIPAL.test(arn)))
    throw new InputError(
      'USAGE',
      '--owner and --operator each take the ARN of an account, role or user',
    );
  if (includes(owner, operator) || includes(operator, owner))
    throw new InputError(
      'USAGE',
      'whoever manages the key can read the model, so --owner cannot be --operator, nor one the account of the other',
    );
  const { hash } = await readListing(folder);
  const trust = await readTrust(flags.trust);
  checkOwnerTrust(trust, hash);
  const images = trust.platforms.nitro?.measurements ?? [];
  if (images.length === 0)
    throw new InputError('TRUST_INVALID', 'the trust file pins no Nitro image');

  const allow = (Sid: string, principal: string, Action: string): object => ({
    ...{ Sid, Effect: 'Allow', Principal: { AWS: principal }, Action, Resource: '*' },
  });
  const releases = images.map((pins, at) => ({
    ...allow(`ReleaseToImage${at + 1}`, operator, 'kms:Decrypt'),
    Condition: { StringEqualsIgnoreCase: conditionsOf(pins, hash) },
  }));
  printJson({ Version: '2012-10-17', Statement: [allow('Owner', owner, 'kms:*'), ...releases] });
  return 0;
}

/** In a key policy, `root` stands for whomever that account's own IAM policies allow. */
function includes(principal: string, other: string): boolean {
  return principal === other || principal === other.replace(/[^:]*$/, 'root');
}

/** Without the model's register, the same image could be given a model that takes it over, and then ask. */
function conditionsOf(pins: Measurements, modelHash: Uint8Array): Record<string, string> {
  // Zeros would be any enclave in debug mode.
  if (!/[^0]/.test(pins.pcr0 ?? ''))
    throw new InputError(
      'TRUST_INVALID',
      'each image in the trust file needs a PCR0 that is not zero',
    );
  const all = Object.entries({ ...pins, [`pcr${MODEL_PCR}`]: registerFor(modelHash) });
  return Object.fromEntries(
    all.map(([name, value]) => [
      `kms:RecipientAttestation:${name === 'pcr0' ? 'ImageSha384' : name.toUpperCase()}`,
      value,
    ]),
  );
}
