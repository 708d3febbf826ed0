// Fills the explorer's sections from the relay, and follows the reader's searches.
import { leafCount } from '../../protocol/mmr/indices.js';
import { byId, type Child, fill } from '../dom.js';
import { simulatedBanner } from '../parts.js';
import { showEntries, startFilters } from './entries.js';
import { showEntry } from './entry-view.js';
import {
  getCheckpoint,
  getCosigned,
  getEntry,
  getOverview,
  getReleases,
  type Overview,
} from './relay.js';
import {
  checkpointSection,
  enclaveCard,
  load,
  releaseCard,
  remark,
  witnessSection,
} from './sections.js';
import { summarise } from './summary.js';

export function startExplorer(): void {
  const query = byId<HTMLInputElement>('query');
  const follow = (): Promise<void> => showEntry(location.hash.slice(1));
  byId('search').addEventListener('submit', (event) => {
    event.preventDefault();
    // An entry has an address of its own, to bookmark or send.
    history.pushState(null, '', `#${query.value.replace(/[\s"]/g, '')}`);
    follow();
  });
  window.addEventListener('hashchange', follow);
  byId('refresh').addEventListener('click', refresh);
  startFilters(refresh);
  refresh();
  follow();
}

export function refresh(): void {
  const overview = getOverview();
  const checkpoint = overview.then(({ logKeys }) => getCheckpoint(logKeys));
  const total = checkpoint.then(({ size }) => leafCount(size));
  const signed = Promise.all([checkpoint, overview]);
  load(
    'checkpoint',
    signed.then(([latest, { logKeys }]) => checkpointSection(latest, logKeys)),
  );
  load('witnesses', overview.then(({ logKeys }) => getCosigned(logKeys)).then(witnessSection));
  load('enclaves', overview.then(enclaves));
  load('releases', overview.then(releases));
  showEntries(
    total,
    overview.then(({ enclaves }) => Promise.all(enclaves.map(getEntry))),
  );
}

async function enclaves(overview: Overview): Promise<Child[]> {
  const found = await Promise.all(overview.enclaves.map(getEntry));
  fill(byId('simulated'), found.some((entry) => summarise(entry).simulated) && simulatedBanner());
  if (found.length === 0) return [remark('No enclave is connected to this relay now.')];
  return [
    remark('Connected now, as their logged evidence describes them.'),
    ...found.map(enclaveCard),
  ];
}

async function releases({ releaseKeys }: Overview): Promise<Child[]> {
  if (releaseKeys.length === 0)
    return [
      remark('This relay follows no list of releases: its trust file names the code itself.'),
    ];
  const list = await getReleases(releaseKeys);
  if (list.length === 0) return [remark('The relay says that no release has been published.')];
  return [
    remark(
      'Your browser checked this list against the directory and the release key that the relay names.',
    ),
    ...list.toReversed().map(releaseCard),
  ];
}
