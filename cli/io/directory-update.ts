import { AirlockError, InputError } from '../../protocol/errors.js';
import * as kt from '../../protocol/kt/index.js';
import { updateHead } from '../../protocol/kt/user/monitoring.js';

function aftermath(error: AirlockError): string {
  if (error instanceof InputError) return '';
  if (error.code === 'KT_VERSION_TAKEN') return '; another update came first, so run this again';
  return '; the update may take effect all the same';
}

/** Sends the token and the value only to a directory that has just proved to be the right one. */
export async function sendUpdate(
  connection: kt.Connection,
  before: kt.UserState,
  label: Uint8Array,
  value: Uint8Array,
  asVersion?: number,
): Promise<kt.SearchResult> {
  const state = await updateHead(connection, before);
  try {
    return await kt.updateLabel(connection, state, label, value, asVersion);
  } catch (error) {
    if (error instanceof AirlockError) error.message += aftermath(error);
    throw error;
  }
}
