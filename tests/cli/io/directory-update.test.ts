import { expect, it } from 'vitest';
import { sendUpdate } from '../../../cli/io/directory-update.js';
import { utf8 } from '../../../protocol/bytes.js';
import { InputError, ServiceError } from '../../../protocol/errors.js';
import { NEW_USER } from '../../../protocol/kt/index.js';
import { makeWorld } from '../../support/kt.js';

it.each([
  [new ServiceError('RELAY_UNREACHABLE', 'lost'), /^lost; the update may take effect/],
  [new ServiceError('KT_VERSION_TAKEN', 'late'), /^late; .* run this again/],
  [new InputError('UNAUTHORIZED', 'refused'), /^refused$/],
])('says what a failed update leaves behind (%s)', async (error, message) => {
  const { connection } = await makeWorld();
  const transport = { ...connection.transport, update: () => Promise.reject(error) };
  const sending = sendUpdate({ ...connection, transport }, NEW_USER, utf8('a'), utf8('b'));
  await expect(sending).rejects.toThrow(message);
});
