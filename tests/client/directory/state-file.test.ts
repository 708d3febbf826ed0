import { expect, it } from 'vitest';
import { parseState, serializeState, USER_STATE } from '../../../client/directory/state-file.js';
import { base64 } from '../../../protocol/bytes.js';
import { makeWorld } from '../../support/kt.js';
import { flipped } from '../../support/receipts.js';

const world = await makeWorld();
const { state } = await world.put('alice', 'zero');
const file = JSON.parse(serializeState(USER_STATE, world.config, state));
const read = (changes) =>
  parseState(USER_STATE, world.config, JSON.stringify({ ...file, ...changes }));

it('reads a state with its checksum, or with none', () => {
  expect([read({}), read({ sha256: undefined })]).toEqual([state, state]);
});

it('calls a changed hash damage, where a search would call it a fork', () => {
  expect(() => read({ state: base64.encode(flipped(base64.decode(file.state), 20)) })).toThrow(
    'it is damaged',
  );
});
