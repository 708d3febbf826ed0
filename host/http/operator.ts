import type { IncomingMessage } from 'node:http';
import { InputError } from '../../protocol/errors.js';
import type { IsOperator } from '../data/token.js';

export async function requireOperator(
  request: IncomingMessage,
  isOperator: IsOperator,
): Promise<void> {
  const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (given === undefined) {
    throw new InputError(
      'UNAUTHORIZED',
      "this needs the operator's token, as Authorization: Bearer",
    );
  }
  if (await isOperator(given)) return;
  throw new InputError('UNAUTHORIZED', "the token is not this relay's operator token");
}
