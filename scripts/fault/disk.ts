// A disk that promises only what POSIX does: a flush of a file covers its earlier writes and its
// size, and a flush of a folder covers its earlier names. Nothing becomes safe by waiting.
import { basename, dirname } from 'node:path';
import type { Dice } from './dice.js';
import { DiskFile, type Edit, type Fate } from './file.js';
import { compareFolder, DiskFolder, type Item, loadFolder, restoreFolder } from './folder.js';
import type { Call } from './trace.js';

/** With no item, the name is removed. */
type Name = [folder: DiskFolder, name: string, item?: Item];

/** A rename changes two names, and both reach the disk or neither. */
interface Naming {
  names: Name[];
  state: Edit['state'];
}

/** Each file draws one of these for a cut, and each of its unflushed changes draws from that. */
const WEATHERS: Fate[][] = [
  ['dropped'],
  ['kept'],
  ['torn'],
  ['scrambled'],
  ['kept', 'dropped'],
  ['kept', 'dropped', 'torn', 'scrambled'],
  ['kept', 'kept', 'kept', 'torn', 'scrambled'],
];

export class Disk {
  /** `reordered` counts the writes that reached the disk although an earlier one did not. */
  readonly counts = {
    cuts: 0,
    inFlush: 0,
    kept: 0,
    dropped: 0,
    torn: 0,
    scrambled: 0,
    reordered: 0,
    namesDropped: 0,
  };
  /** Makes each flush from now on a lie, to show that a run can fail. */
  ignoresFlushes = false;
  readonly #path: string;
  readonly #dice: Dice;
  readonly #root: DiskFolder;
  readonly #namings: Naming[] = [];
  readonly #flushed = new Map<string, number>();
  /** Those that have begun and not ended. */
  readonly #flushes = new Map<number, { item: Item; covers: (Edit | Naming)[] }>();

  constructor(path: string, dice: Dice) {
    this.#path = path;
    this.#dice = dice;
    this.#root = loadFolder(path);
  }

  /** Takes in all that one process did. What it left unflushed stays at risk. */
  follow(calls: Iterable<Call>): void {
    this.#flushes.clear();
    for (const [path, count] of this.#flushed) this.#flushed.set(path, count / 2);
    for (const call of calls) {
      this.#follow(call);
      if (call.kind === 'flush')
        this.#flushed.set(call.path, (this.#flushed.get(call.path) ?? 0) + 1);
    }
  }

  /** The path that has been flushed most often of late. */
  busiest(): string {
    const [path = ''] = [...this.#flushed].sort(([, a], [, b]) => b - a)[0] ?? [];
    return this.#path + path;
  }

  compare(): void {
    compareFolder(this.#root, this.#path);
  }

  /** Rewrites the real folder as a loss of power might leave it. */
  cut(): void {
    this.counts.cuts++;
    if (this.#flushes.size > 0) this.counts.inFlush++;
    this.#flushes.clear();
    for (const { names, state } of this.#namings.splice(0)) {
      if (state === 'safe' || (!this.ignoresFlushes && this.#dice(2) === 0)) rename(names, 'safe');
      else this.counts.namesDropped++;
    }
    restoreFolder(this.#root, this.#path, (file) => file.cut(this.#fates(), this.#dice));
  }

  #fates(): (edit: Edit) => Fate {
    const weather = WEATHERS[this.ignoresFlushes ? 0 : this.#dice(WEATHERS.length)] as Fate[];
    let gap = false;
    return ({ bytes }) => {
      const drawn = weather[this.#dice(weather.length)] as Fate;
      const fate = bytes || drawn === 'kept' ? drawn : 'dropped';
      this.counts[fate]++;
      if (gap && fate !== 'dropped') this.counts.reordered++;
      gap ||= fate !== 'kept';
      return fate;
    };
  }

  #follow({ kind, path, number, data }: Call): void {
    const file = (): DiskFile => this.#find(path) as DiskFile;
    if (kind === 'create') this.#name([path, new DiskFile(number)]);
    else if (kind === 'mkdir') this.#name([path, new DiskFolder(number)]);
    else if (kind === 'link') this.#name([String(data), file()]);
    else if (kind === 'rename') this.#name([path], [String(data), this.#find(path)]);
    else if (kind === 'remove') this.#name([path]);
    else if (kind === 'write') file().edits.push({ at: number, bytes: data, state: 'cached' });
    else if (kind === 'resize') file().edits.push({ at: number, state: 'cached' });
    else if (kind === 'map') file().mapped = true;
    else if (kind === 'flush') this.#beginFlush(number, this.#find(path));
    else if (kind === 'flush write')
      this.#flushes.set(number, { item: file(), covers: file().edits.slice(-1) });
    else this.#endFlush(number, kind === 'flushed');
  }

  #find(path: string): Item {
    let item: Item | undefined = this.#root;
    for (const name of path.split('/').filter(Boolean))
      item = item instanceof DiskFolder ? item.cached.get(name) : undefined;
    if (item === undefined) throw new Error(`the recorder missed the making of ${path}`);
    return item;
  }

  #name(...paths: [path: string, item?: Item][]): void {
    const names = paths.map(
      ([path, item]): Name => [this.#find(dirname(path)) as DiskFolder, basename(path), item],
    );
    rename(names, 'cached');
    this.#namings.push({ names, state: 'cached' });
  }

  /** A move between folders is covered by the one that it leads to. */
  #beginFlush(number: number, item: Item): void {
    const changes: (Edit | Naming)[] =
      item instanceof DiskFile
        ? item.edits
        : this.#namings.filter(({ names }) => names.at(-1)?.[0] === item);
    this.#flushes.set(number, { item, covers: changes.filter(({ state }) => state === 'cached') });
  }

  #endFlush(number: number, succeeded: boolean): void {
    const { item, covers = [] } = this.#flushes.get(number) ?? {};
    this.#flushes.delete(number);
    if (this.ignoresFlushes) return;
    for (const change of covers) {
      if (change.state !== 'cached') continue;
      if (succeeded) change.state = 'safe';
      else if ('bytes' in change) change.state = 'abandoned';
    }
    if (item instanceof DiskFile) item.settle();
  }
}

function rename(names: Name[], view: 'cached' | 'safe'): void {
  for (const [folder, name, item] of names) {
    if (item) folder[view].set(name, item);
    else folder[view].delete(name);
  }
}
