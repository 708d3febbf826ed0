// The tree and its entries as static files (c2sp.org/tlog-tiles).
import { concat } from '../bytes.js';

export const TILE_HEIGHT = 8;
export const TILE_WIDTH: number = 2 ** TILE_HEIGHT;

export interface Tile {
  /** An entry bundle has the shape of a tile of level 0. */
  readonly level: number | 'entries';
  readonly index: bigint;
  /** From 1 to 256. */
  readonly width: number;
}

export function tilePath({ level, index, width }: Tile): string {
  const digits = String(index);
  const padded = digits.padStart(Math.ceil(digits.length / 3) * 3, '0');
  const partial = width < TILE_WIDTH ? `.p/${width}` : '';
  return `/tlog/tile/${level}/${padded.replace(/\d{3}(?!$)/g, 'x$&/')}${partial}`;
}

/** A tile has one spelling. Any other gives undefined. */
export function parseTilePath(path: string): Tile | undefined {
  const [, level, index, width = TILE_WIDTH] =
    /^\/tlog\/tile\/(entries|\d\d?)\/((?:x\d{3}\/){0,6}\d{3})(?:\.p\/([1-9]\d{0,2}))?$/.exec(
      path,
    ) ?? [];
  if (index === undefined || Number(level) > 63) return undefined;
  const tile: Tile = {
    level: level === 'entries' ? level : Number(level),
    index: BigInt(index.replace(/\D/g, '')),
    width: Number(width),
  };
  return tilePath(tile) === path ? tile : undefined;
}

/** The size of the smallest tree that has all of the tile. */
export function tileEnd({ level, index, width }: Tile): bigint {
  const height = level === 'entries' ? 0 : level * TILE_HEIGHT;
  return (index * BigInt(TILE_WIDTH) + BigInt(width)) << BigInt(height);
}

/** The tree's entries are the hashes of the log's, each after its length in two bytes. */
export function encodeEntryBundle(hashes: readonly Uint8Array[]): Uint8Array {
  return concat(...hashes.flatMap((hash) => [Uint8Array.of(0, hash.length), hash]));
}
