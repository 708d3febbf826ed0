import { median, type Result } from '../compare.js';
import { pooled, takeTurns } from '../serve/rounds.js';
import { serveTogether } from '../serve/servers.js';
import type { Setup } from './sites.js';
import { IDEAL_RATE, WORKERS } from './waiting-model.js';

/** Each worker has a request in hand and one on its way, so the rest may take as long as the model. */
const CALLERS = 2 * WORKERS;
const TURN_SECONDS = 2;
const TURNS = 3;

/** Compares each set-up with the ideal and with the first. `nameOf` is given the number of enclaves. */
export async function* series(
  nameOf: (enclaves: number) => string,
  setups: readonly Setup[],
  scale: number,
): AsyncGenerator<Result> {
  const turns = { turns: TURNS * scale, warmUp: scale };
  const served = await takeTurns(setups, turns, ({ enclaves, servers }) => {
    const each = enclaves / servers.length;
    return serveTogether(servers, CALLERS * each, IDEAL_RATE * TURN_SECONDS * each * scale);
  });
  const rates = served.map((taken) => taken.map(({ rate }) => rate));
  for (const [at, { enclaves }] of setups.entries()) {
    const [ours = [], smallest = []] = [rates[at], rates[0]];
    const ideal = ours.map(() => IDEAL_RATE * enclaves);
    yield pooled(
      { name: nameOf(enclaves), baseline: 'the ideal', unit: '/s' },
      ours,
      ideal,
      median,
    );
    if (at > 0)
      yield pooled(
        { name: '… the same', baseline: 'with one', unit: '/s' },
        ours,
        smallest,
        median,
      );
    const busy = median((served[at] ?? []).map(({ busy }) => busy));
    yield { name: "… the whole machine's processor use", value: 100 * busy, unit: '%' };
  }
}
