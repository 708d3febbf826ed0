// From the reader's files to a report, or to the reason why there is none.
import { type Bundle, parseBundle } from '../../protocol/bundle.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { verifyBundle } from '../../verifier/bundle.js';
import type { Report } from '../../verifier/report.js';
import { parseTrust } from '../../verifier/trust.js';
import { claimsOf, ifWellFormed } from '../facts.js';
import { type BodyName, placeBodies } from './bodies.js';
import type { GivenFile } from './files.js';

export interface Checked {
  state: 'checked';
  report: Report;
  /** With the reader's own request and response. A malformed one is absent. */
  bundle: Bundle | undefined;
  trustName: string;
  matched: ReadonlyMap<GivenFile, BodyName>;
  notes: string[];
  at: number;
}

export type Outcome = Checked | { state: 'waiting' | 'stuck'; reason: string };

export async function outcomeOf(files: readonly GivenFile[], now: number): Promise<Outcome> {
  try {
    const broken = files.find(({ kind }) => kind === 'unreadable');
    if (broken)
      throw new InputError(
        'FILE_UNREADABLE',
        `the file ${broken.name} cannot be read: ${broken.fault}`,
      );
    const bundle = atMostOne(files, 'bundle', 'bundle');
    const trust = atMostOne(files, 'trust', 'trust file');
    const bodies = files.filter(({ kind }) => kind === 'body');
    if (bundle && trust) return await check(bundle, trust, bodies, now);
    return { state: 'waiting', reason: whatIsMissing(bundle, trust, bodies) };
  } catch (error) {
    return { state: 'stuck', reason: `${messageOf(error)}.` };
  }
}

async function check(
  { text = '' }: GivenFile,
  trustFile: GivenFile,
  bodies: readonly GivenFile[],
  now: number,
): Promise<Checked> {
  const trust = parseTrust(trustFile.text ?? '');
  const parsed = ifWellFormed(() => parseBundle(text));
  const claims = parsed && ifWellFormed(() => claimsOf(parsed.receipt));
  const { given, matched, notes } = placeBodies(bodies, claims);
  const report = await verifyBundle(text, trust, { ...given, now });
  const bundle = parsed && { ...parsed, ...given };
  return { state: 'checked', report, bundle, trustName: trustFile.name, matched, notes, at: now };
}

function atMostOne(
  files: readonly GivenFile[],
  kind: GivenFile['kind'],
  noun: string,
): GivenFile | undefined {
  const found = files.filter((file) => file.kind === kind);
  if (found.length <= 1) return found[0];
  const names = found.map(({ name }) => name).join(', ');
  throw new InputError('USAGE', `there is more than one ${noun} (${names}); remove all but one`);
}

function whatIsMissing(
  bundle: GivenFile | undefined,
  trust: GivenFile | undefined,
  bodies: readonly GivenFile[],
): string {
  const wanted = [!bundle && 'a bundle', !trust && 'your trust file'].filter(Boolean).join(' and ');
  const strays = bodies.map(
    ({ name }) => ` The file ${name} is neither a bundle nor a trust file.`,
  );
  return `Add ${wanted}.${bundle ? ' A bundle cannot vouch for itself.' : ''}${strays.join('')}`;
}
