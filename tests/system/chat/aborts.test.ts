import { it, onTestFinished } from 'vitest';
import { expectAbortsLogged } from '../../support/aborts.js';
import { useScratch } from '../../support/scratch.js';
import { testStack } from '../../support/stack.js';
import { pullTinyDecoder } from '../../support/tiny-decoder.js';

const scratch = useScratch();

it('logs each of 200 streams that are aborted at random points', async () => {
  const model = await pullTinyDecoder(scratch.folder());
  const stack = await testStack(scratch.folder(), { enclave: { model } });
  onTestFinished(stack.close);
  await expectAbortsLogged(stack, 200, scratch.folder());
});
