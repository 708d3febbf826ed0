import { InvalidArgumentError, Option } from 'commander';
import { trustedProxies } from '../../host/http/source.js';
import { messageOf } from '../../protocol/errors.js';
import { repeatable } from '../io/config.js';

function rangeFlag(text: string): string {
  try {
    trustedProxies([text]);
    return text;
  } catch (cause) {
    throw new InvalidArgumentError(
      `${messageOf(cause).replace(/^./, (first) => first.toUpperCase())}.`,
    );
  }
}

export function trustedProxyOption(): Option {
  return new Option(
    '--trusted-proxy <address>',
    "believe the X-Forwarded-For of this reverse proxy, or of a network's; give it once for each",
  ).argParser(repeatable(rangeFlag));
}
