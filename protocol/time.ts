/** Milliseconds since the Unix epoch. */
export type Clock = () => number;

/** How far two honest clocks may differ. */
export const CLOCK_SKEW_MS = 60_000;

/** For messages. A forged timestamp can lie outside the range of `Date`. */
export function formatTime(milliseconds: number): string {
  const date = new Date(milliseconds);
  return Number.isNaN(date.getTime()) ? `${milliseconds} ms` : date.toISOString();
}

const TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(?:Z|([+-]\d\d)(?::?(\d\d))?)$/i;

/** Reads an RFC 3339 time. The seconds are optional. The zone is not, but may be ISO 8601's +0100 or +01. */
export function parseTime(text: string): number | undefined {
  const [, day, clock, hours = '+00', minutes = '00'] = TIME.exec(text) ?? [];
  const time = Date.parse(`${day}T${clock}${hours}:${minutes}`);
  if (day === undefined || Number.isNaN(time)) return undefined;
  // Date.parse turns 30 February into a day in March.
  const date = Number(day.slice(8));
  return date <= 28 || new Date(day).getUTCDate() === date ? time : undefined;
}
