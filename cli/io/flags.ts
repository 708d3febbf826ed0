import { InvalidArgumentError } from 'commander';
import { messageOf } from '../../protocol/errors.js';
import { conform, looseHexBytes } from '../../protocol/schema.js';
import { parseTime } from '../../protocol/time.js';

export function integerFlag(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from ${min} to ${max}.`);
  };
}

export function numberFlag(min: number, max: number): (text: string) => number {
  return (text) => {
    const isDecimal = /^-?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i.test(text);
    if (isDecimal && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a number from ${min} to ${max}.`);
  };
}

export function hexFlag(min: number, max: number): (text: string) => Uint8Array {
  return (text) => {
    try {
      return conform(looseHexBytes(min, max), text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

export function timeFlag(text: string): number {
  const time = parseTime(text);
  if (time !== undefined) return time;
  throw new InvalidArgumentError('Expected a time with its zone, such as 2026-01-31T12:00:00Z.');
}

/** The URL appears in errors and events, so it may hold no password. */
export function urlFlag(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname)
    return url.href;
  throw new InvalidArgumentError('Expected an http or https URL with no credentials or query.');
}

/** For a flag that may be given several times. */
export function repeated<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** Node turns bytes that are not UTF-8 into U+FFFD, so two such labels would be one. */
export function labelFlag(text: string): string {
  if (text !== '' && !text.includes('\uFFFD')) return text;
  throw new InvalidArgumentError('Expected a label in UTF-8 that is not empty.');
}
