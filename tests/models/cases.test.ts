// The reference cases as a user meets them. `npm test` runs the same ones without the daemons.
import { it } from 'vitest';
import { startProxied } from '../../scripts/daemon.js';
import { describeWithData } from '../support/data.js';
import { expectOutcome, modelCases } from '../support/model-cases.js';
import { useScratch } from '../support/scratch.js';
import { poster } from './support.js';

const scratch = useScratch();

describeWithData('the reference cases through `dev` and the proxy', () => {
  it.each(modelCases())('$name gives its $outcome', (one) =>
    expectOutcome(one, async () => {
      const { proxy, stop } = await startProxied(scratch.folder(), [
        `--model=${one.model}`,
        ...one.flags,
      ]).catch((error) => {
        // Without the command line, which has the case's name in it.
        throw new Error(error.message.split(' ended: ')[1]);
      });
      return Promise.all(one.calls.map(({ path, body }) => poster(proxy.url)(path, body))).finally(
        stop,
      );
    }),
  );
});
