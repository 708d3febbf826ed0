// The explorer's standing sections.
import { toHex } from '../../protocol/bytes.js';
import type { Checkpoint } from '../../protocol/checkpoint.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { type NamedKey, toJwk } from '../../protocol/crypto/jwk.js';
import { messageOf } from '../../protocol/errors.js';
import { leafCount, peakIndices } from '../../protocol/mmr/indices.js';
import type { Release } from '../../protocol/releases.js';
import type { Witnessing } from '../../verifier/witnesses.js';
import { byId, type Child, fill, h } from '../dom.js';
import { cosignerFacts, type Fact, platformName } from '../facts.js';
import { clip, factList } from '../parts.js';
import { type Summary, summarise } from './summary.js';

const MAX_LINE_CHARS = 160;

export function remark(text: string): HTMLElement {
  return h('p', { class: 'remark' }, text);
}

/** A section that fails says why, and leaves the others standing. */
export async function load(id: string, content: Promise<Child[]>): Promise<void> {
  fill(byId(id), ...(await content.catch((error) => [failure(error)])));
}

export function failure(error: unknown): HTMLElement {
  return h('p', { class: 'fault', role: 'alert' }, `This cannot be shown: ${messageOf(error)}.`);
}

export function headline({ kind, line, simulated }: Summary): Child[] {
  return [`${kind}: ${clip(line, MAX_LINE_CHARS)} `, simulated && tag('hazard', 'SIMULATED')];
}

export function checkpointSection({ size, peaks }: Checkpoint, keys: readonly NamedKey[]): Child[] {
  const at = peakIndices(size);
  const peakFacts = peaks.map((peak, n): Fact => [`Node ${at[n]}`, toHex(peak)]);
  return [
    h(
      'p',
      { class: 'count' },
      h('strong', {}, leafCount(size).toLocaleString('en')),
      size === 1n ? ' entry' : ' entries',
    ),
    remark(
      'Your browser checked the signature against the log key that the relay gave it. Compare that key with "logKeys" in your trust file.',
    ),
    factList(keys.map((key) => ['Log key', toJwk(key).x])),
    h('details', {}, h('summary', {}, `Signed peaks: ${peaks.length}`), factList(peakFacts)),
  ];
}

export function witnessSection(found: Witnessing): Child[] {
  if (found.cosigners.length === 0) return [remark('The relay shows no cosignature on its log.')];
  const { origin, size } = found.checkpoint;
  return [
    remark(
      'Names and times as the relay gives them. None is verified here: airlock monitor --witnesses does that with your own keys.',
    ),
    factList([
      ['Origin', origin],
      ['Entries covered', size.toLocaleString('en')],
      ...cosignerFacts(found.cosigners),
    ]),
  ];
}

export function enclaveCard(entry: Uint8Array): Node {
  const { line, simulated, facts } = summarise(entry);
  return h(
    'details',
    { class: 'card' },
    h('summary', {}, `${line} `, simulated && tag('hazard', 'SIMULATED')),
    factList(facts),
    h('p', { class: 'actions' }, entryLink(entry, 'Find its evidence in the log')),
  );
}

export function releaseCard({ name, revoked, measurements, models }: Release): Node {
  const pins = Object.entries(measurements).flatMap(([platform, sets]) =>
    sets.flatMap((set): Fact[] => [['Platform', platformName(platform)], ...Object.entries(set)]),
  );
  return h(
    'details',
    { class: 'card' },
    h('summary', {}, `${name} `, revoked ? tag('failed', 'Revoked') : tag('passed', 'Current')),
    factList([...pins, ...models.map((hash): Fact => ['Model hash', hash])]),
  );
}

function entryLink(entry: Uint8Array, ...content: Child[]): Node {
  return h('a', { href: `#${toHex(sha256(entry))}` }, ...content);
}

export function tag(tone: string, text: string): Node {
  return h('span', { class: `tag ${tone}` }, text);
}
