import { InvalidArgumentError, Option } from 'commander';
import { repeatable } from '../io/config.js';

/** As DNS allows, which also bounds the header that repeats the origin. */
const HOST = /^(?:[\w.-]{1,253}|\[[\da-f:]+\])$/;

/** Gives the origin as a browser sends it, since the two are compared as text. */
function originFlag(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isOrigin = url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
  if (isOrigin && HOST.test(url.hostname)) return url.origin;
  throw new InvalidArgumentError(
    'Expected one origin, such as https://app.example or http://localhost:5173, with no path and no wildcard.',
  );
}

export function corsOption(): Option {
  return new Option(
    '--cors <origin>',
    'let pages of this origin call the relay; give it once for each origin',
  ).argParser(repeatable(originFlag));
}
