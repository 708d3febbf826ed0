// The section of entries: its filters, how far they have searched, and what they found.
import { countCaveats, totalsLine } from '../../verifier/audit/count-words.js';
import { describeFilter, FILTERS, parseFilter } from '../../verifier/audit/filter.js';
import { button, byId, type Child, fill, h } from '../dom.js';
import { capital } from '../parts.js';
import { Search } from './search.js';
import { failure, remark } from './sections.js';
import { countsView, entryTable } from './tables.js';

const PAGE = 12;
/** How many batches a filter searches before it asks whether to go on. */
const FILTERED_BATCHES = 16;

/** Counts the reader's requests, so that a slow answer cannot replace a later one. */
let latest = 0;

/** The filters live in the page's address, to bookmark or send. */
export function startFilters(changed: () => void): void {
  const form = byId<HTMLFormElement>('filters');
  const given = new URLSearchParams(location.search);
  const fields = FILTERS.map(({ name, help, example }) =>
    h(
      'div',
      {},
      h('label', { for: name }, name.charAt(0).toUpperCase() + name.slice(1)),
      h('input', {
        ...{ id: name, name, value: given.get(name) ?? '', placeholder: example },
        ...{ autocapitalize: 'off', spellcheck: 'false', 'aria-describedby': `${name}-help` },
      }),
      h('small', { id: `${name}-help` }, capital(help)),
    ),
  );
  const clear = button({}, 'Clear', () => {
    for (const { name } of FILTERS) byId<HTMLInputElement>(name).value = '';
    form.requestSubmit();
  });
  const apply = h('button', { type: 'submit', class: 'primary' }, 'Filter');
  fill(form, ...fields, h('p', { class: 'actions' }, apply, clear));
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    const address = new URL(location.href);
    const typed = FILTERS.map(({ name }) => [name, byId<HTMLInputElement>(name).value]);
    address.search = String(new URLSearchParams(typed.filter(([, value]) => value !== '')));
    history.replaceState(null, '', address);
    changed();
  });
}

export function showEntries(total: Promise<bigint>, evidence: Promise<Uint8Array[]>): void {
  const given = Object.fromEntries(new URLSearchParams(location.search));
  // Without the evidence only a column is missing, and the section of enclaves says why.
  const known = Promise.all([total, evidence.catch(() => [])]);
  show(
    known.then(([count, entries]) => new Search(parseFilter(given), count, entries)),
    0,
    true,
  );
}

/** Shows the page of rows from `first` on, after searching further back if `further` is set. */
async function show(
  pending: Search | Promise<Search>,
  first: number,
  further: boolean,
): Promise<void> {
  const turn = ++latest;
  const section = byId('entries');
  fill(byId('searched'), 'Searching…');
  // A second click would read the same batch twice.
  for (const one of section.querySelectorAll('button')) one.disabled = true;
  try {
    const search = await pending;
    let batches = further ? (search.filter ? FILTERED_BATCHES : 1) : 0;
    while (batches-- > 0 && search.oldest > 0n && turn === latest) await search.readOlder();
    if (turn !== latest) return;
    fill(byId('searched'), describeSearch(search));
    fill(section, ...results(search, first));
  } catch (error) {
    if (turn !== latest) return;
    fill(byId('searched'));
    fill(section, failure(error));
  }
}

function describeSearch({ oldest, total, filter }: Search): string {
  if (total === 0n) return 'The log is empty.';
  const rest =
    oldest === 0n ? ', the whole log.' : `. The ${oldest} before them are not searched yet.`;
  const sought = filter ? ` Filter: ${describeFilter(filter)}.` : '';
  return `Searched entries ${oldest} to ${total - 1n}${rest}${sought}`;
}

function results(search: Search, first: number): Child[] {
  if (search.total === 0n) return [];
  const [counts, more] = [search.counts(), search.oldest > 0n];
  const go = (label: string, to: number, further: boolean): Node =>
    button({}, label, () => show(search, to, further).then(() => byId('entries').focus()));
  const next = first + PAGE;
  const scope = more ? 'In the entries searched so far: ' : '';
  return [
    ...countCaveats(counts, search.filter).map((text) =>
      h('p', { class: 'caution' }, scope + text),
    ),
    search.length > 0 && entryTable(search.slice(first, next)),
    h(
      'p',
      { class: 'actions' },
      first > 0 && go('Newer', first - PAGE, false),
      next < search.length && go('Older', next, next + PAGE > search.length),
      more && go('Search further back', first, true),
    ),
    h('h3', {}, 'Counts of the entries searched'),
    remark(totalsLine(counts)),
    ...countsView(counts),
  ];
}
