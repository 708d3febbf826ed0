import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { utf8 } from '../../protocol/bytes.js';
import { sha256 } from '../../protocol/crypto/index.js';
import { InputError } from '../../protocol/errors.js';

/** Compares hashes, so that the time shows neither the token nor its length. */
export function requireOperator(request: IncomingMessage, token: string): void {
  const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (given === undefined) {
    throw new InputError(
      'UNAUTHORIZED',
      "this needs the operator's token, as Authorization: Bearer",
    );
  }
  if (timingSafeEqual(sha256(utf8(given)), sha256(utf8(token)))) return;
  throw new InputError('UNAUTHORIZED', "the token is not this relay's operator token");
}
