// From the reader's files to a report, or to the reason why there is none.
import { type Bundle, parseBundle } from '../../protocol/bundle.js';
import { InputError, messageOf } from '../../protocol/errors.js';
import { type BundleReport, verifyBundle } from '../../verifier/bundle.js';
import { type BundleFile, verifyBundles } from '../../verifier/bundles.js';
import { type BundlesReport, enclosedTrustWarning } from '../../verifier/bundles-report.js';
import { demanding, parseTrust, type Trust } from '../../verifier/trust.js';
import { readWitnesses } from '../../verifier/witness-policies.js';
import { claimsOf, ifWellFormed } from '../facts.js';
import { type BodyName, placeBodies } from './bodies.js';
import { areMany, type GivenFile } from './files.js';

export interface Checked {
  state: 'checked';
  report: BundleReport;
  /** With the reader's own request and response. A malformed one is absent. */
  bundle: Bundle | undefined;
  trustName: string;
  matched: ReadonlyMap<GivenFile, BodyName>;
  notes: string[];
  at: number;
}

export interface CheckedMany {
  state: 'checked-many';
  report: BundlesReport;
  /** In the order of the report's rows. */
  files: GivenFile[];
  trustName: string;
  notes: string[];
  at: number;
}

export type Outcome = Checked | CheckedMany | { state: 'waiting' | 'stuck'; reason: string };

/** Awaited before each of many bundles. If it throws, there is no verdict. */
export type Pause = (done: number, total: number) => Promise<void>;

export async function outcomeOf(
  files: readonly GivenFile[],
  now: number,
  pause?: Pause,
): Promise<Outcome> {
  try {
    const many = areMany(files);
    const broken = files.find(({ kind }) => kind === 'unreadable');
    const trust = onlyTrustFile(files);
    if (many && trust) return await checkMany(files, trust, now, pause);
    if (broken) throw unreadable(broken);
    const bundle = files.find(({ kind }) => kind === 'bundle');
    const bodies = files.filter(({ kind }) => kind === 'body');
    if (bundle && trust) return await check(bundle, trust, trustOf(trust, files), bodies, now);
    return { state: 'waiting', reason: whatIsMissing(bundle, trust, bodies) };
  } catch (error) {
    return { state: 'stuck', reason: `${messageOf(error)}.` };
  }
}

async function check(
  { text = '' }: GivenFile,
  trustFile: GivenFile,
  trust: Trust,
  bodies: readonly GivenFile[],
  now: number,
): Promise<Checked> {
  const parsed = ifWellFormed(() => parseBundle(text));
  const claims = parsed && ifWellFormed(() => claimsOf(parsed.receipt));
  const { given, matched, notes } = placeBodies(bodies, claims, parsed?.request);
  const report = await verifyBundle(text, trust, { ...given, now });
  // The bundle's own request comes first: the reader's may lack the salt, or be in UTF-16.
  const bundle = parsed && { ...given, ...parsed };
  return { state: 'checked', report, bundle, trustName: trustFile.name, matched, notes, at: now };
}

/** Every file but the trust file gets a row, so that none goes unnoticed. */
async function checkMany(
  given: readonly GivenFile[],
  trustFile: GivenFile,
  now: number,
  pause: Pause | undefined,
): Promise<CheckedMany> {
  const trust = trustOf(trustFile, given);
  const others = given.filter((file) => file !== trustFile && file.kind !== 'witnesses');
  const copies = others.filter(({ text }) => text === trustFile.text);
  const files = others.filter((file) => !copies.includes(file));
  async function* inTurn(): AsyncGenerator<BundleFile> {
    for (const [done, file] of files.entries()) {
      await pause?.(done, files.length);
      yield { file: file.name, read: () => file.text ?? Promise.reject(unreadable(file)) };
    }
  }
  const report = await verifyBundles(inTurn(), trust, { now });
  const notes = copies.map(({ name }) => enclosedTrustWarning(name));
  return { state: 'checked-many', report, files, trustName: trustFile.name, notes, at: now };
}

/** With the quorum of each witness policy among `files` demanded too. */
function trustOf({ text = '' }: GivenFile, files: readonly GivenFile[]): Trust {
  const policies = files
    .filter(({ kind }) => kind === 'witnesses')
    .map((file) => readWitnesses(file.text ?? '', `the witness policy ${file.name}`));
  return demanding(parseTrust(text), policies);
}

function unreadable({ name, fault = 'it is not text' }: GivenFile): InputError {
  return new InputError('FILE_UNREADABLE', `the file ${name} cannot be read: ${fault}`);
}

function onlyTrustFile(files: readonly GivenFile[]): GivenFile | undefined {
  const found = files.filter(({ kind }) => kind === 'trust');
  if (found.length <= 1) return found[0];
  const names = found.map(({ name }) => name).join(', ');
  throw new InputError('USAGE', `there is more than one trust file (${names}); remove all but one`);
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
  const own = bundle?.inFolder
    ? ' One inside the folder does not count.'
    : ' A bundle cannot vouch for itself.';
  return `Add ${wanted}.${bundle ? own : ''}${strays.join('')}`;
}
