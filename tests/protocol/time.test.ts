import { expect, it } from 'vitest';
import { formatTime, parseTime } from '../../protocol/time.js';

it.each([
  '2026-01-31T12:00:00Z',
  '2026-01-31t12:00z',
  '2026-01-31 13:00:00.000+01:00',
  '2026-01-31T06:30:00-0530',
  '2026-01-31T13:00:00+01',
])('reads %s', (text) => {
  expect(parseTime(text)).toBe(Date.UTC(2026, 0, 31, 12));
});

it.each([
  '2026-01-31T12:00:00',
  '2026-02-30T00:00:00Z',
  '2026-01-31T12:00:00+010',
  '2026-01-31T12:00:00+0160',
  '31/01/2026',
  '1769860800',
  '',
])('refuses "%s"', (text) => {
  expect(parseTime(text)).toBeUndefined();
});

it('formats a time that Date cannot hold', () => {
  expect(formatTime(1e20)).toBe('100000000000000000000 ms');
});
