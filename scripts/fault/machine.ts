// The computer that a relay runs on, with a disk whose power can be cut.
import { strict as assert } from 'node:assert';
import { mkdirSync } from 'node:fs';
import { AIRLOCK, type Daemon, startDaemon, until } from '../daemon.js';
import type { Dice } from './dice.js';
import { Disk } from './disk.js';
import { buildRecorder, type Orders, type Recorder } from './recorder.js';

export type Blow = 'kill' | 'cut';

/** Comparing reads every file whole, so only one stop in so many does it. */
const COMPARE_EVERY = 16;

export class Machine {
  readonly disk: Disk;
  readonly recorder: Recorder;
  /** `inStart` are the kills and cuts that came before the relay listened. */
  readonly counts = { kills: 0, inStart: 0, inQuietFile: 0 };
  readonly #dice: Dice;
  #stops = 0;

  /** `data` is the relay's folder. The machine keeps its own files in `folder`. */
  constructor(folder: string, data: string, dice: Dice) {
    mkdirSync(data, { recursive: true });
    this.recorder = buildRecorder(folder, data);
    this.disk = new Disk(data, dice);
    this.#dice = dice;
  }

  start(args: readonly string[], program: string = AIRLOCK): Promise<Daemon> {
    return startDaemon([program, ...args], this.recorder.env);
  }

  /** A start that `orders` may cut short. Gives the relay if it got as far as to listen. */
  async tryStart(args: readonly string[], orders: Orders): Promise<Daemon | undefined> {
    this.recorder.order(orders);
    try {
      return await this.start(args);
    } catch (error) {
      if (!this.recorder.read('died')) throw error;
      this.counts.inStart++;
      this.#after(this.anyBlow());
      return undefined;
    }
  }

  /** Cuts one start after another short, each a flush or two later, until one gets through. */
  async hinderStarts(args: readonly string[]): Promise<void> {
    for (let flush = 1 + this.#dice(2); ; flush += 1 + this.#dice(2)) {
      const relay = await this.tryStart(args, { dieInFlush: flush });
      if (relay) return this.strike(relay, this.anyBlow());
    }
  }

  anyBlow(): Blow {
    return this.#dice(3) === 0 ? 'kill' : 'cut';
  }

  /** Ends the relay at once, or when it comes to the moment that `orders` name. */
  async strike(relay: Daemon, blow: Blow, orders?: Orders): Promise<void> {
    if (orders) {
      this.recorder.order(orders);
      await until('the relay meets its end', () => !relay.alive());
    }
    await relay.stop('SIGPWR');
    assert.ok(this.recorder.read('died'), `the relay died of itself: ${relay.errors()}`);
    this.#after(blow);
  }

  #after(blow: Blow): void {
    this.disk.follow(this.recorder.collect());
    if (this.#stops++ % COMPARE_EVERY === 0) this.disk.compare();
    if (blow === 'cut') this.disk.cut();
    else this.counts.kills++;
  }
}
