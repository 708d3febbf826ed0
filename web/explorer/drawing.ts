// Draws an entry's path to its peak.
import { svg } from '../dom.js';
import { type Block, blocksAround } from './range.js';

const MIN_UNIT = 26;
const MAX_UNIT = 72;
const MARGIN = { top: 30, bottom: 44, side: 24 };
const COUNT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 0 });

type Placed = Block & { x: number; half: number };

/** The drawing is wider than `room` pixels only where it would otherwise be too small to read. */
export function drawPath(index: bigint, size: bigint, room: number, label: string): SVGElement {
  const { placed, width } = place(blocksAround(index, size), room);
  const siblings = placed.filter(({ role }) => role === 'sibling');
  const top = Math.max(1, siblings.length, ...placed.map(({ height }) => height));
  const rise = Math.max(14, Math.min(44, 260 / top));
  const y = (height: number): number => MARGIN.top + (top - height) * rise;
  const height = y(0) + MARGIN.bottom;
  return svg(
    'svg',
    { class: 'range', width, height, role: 'img', 'aria-label': label },
    ...placed.flatMap((block) => mountain(block, y)),
    ...climb(placed, y),
  );
}

function place(blocks: readonly Block[], room: number): { placed: Placed[]; width: number } {
  const weight = ({ height }: Block): number => 1 + Math.sqrt(height) / 2;
  const total = blocks.reduce((sum, block) => sum + weight(block), 0);
  const unit = Math.max(MIN_UNIT, Math.min(MAX_UNIT, (room - 2 * MARGIN.side) / total));
  let left = MARGIN.side;
  const placed = blocks.map((block) => {
    const half = (weight(block) * unit) / 2;
    left += 2 * half;
    return { ...block, x: left - half, half: half - 3 };
  });
  return { placed, width: Math.floor(left + MARGIN.side) };
}

function mountain({ x, half, height, role }: Placed, y: (height: number) => number): SVGElement[] {
  const points = `${x - half},${y(0)} ${x},${y(height)} ${x + half},${y(0)}`;
  return [
    ...(height > 0 ? [svg('polygon', { class: role, points })] : []),
    svg('text', { x, y: y(0) + 20 }, COUNT.format(2 ** height)),
    ...(role === 'peak' ? [dot('peak', x, y(height))] : []),
  ];
}

/** Each node of the path stands above and between its two children. */
function climb(placed: readonly Placed[], y: (height: number) => number): SVGElement[] {
  const start = placed.find(({ role }) => role === 'entry')?.x ?? 0;
  const siblings = placed.filter(({ role }) => role === 'sibling');
  const lines: SVGElement[] = [];
  const dots = [dot('entry', start, y(0))];
  let x = start;
  for (const { x: beside, height } of siblings.sort((a, b) => a.height - b.height)) {
    const parent = { x2: (x + beside) / 2, y2: y(height + 1) };
    lines.push(
      svg('line', { class: 'sibling', x1: beside, y1: y(height), ...parent }),
      svg('line', { class: 'step', x1: x, y1: y(height), ...parent }),
    );
    dots.push(dot('sibling', beside, y(height)), dot('step', parent.x2, parent.y2));
    x = parent.x2;
  }
  return [
    ...lines,
    ...dots,
    svg('text', { class: 'step', x, y: y(siblings.length) - 13 }, 'peak'),
    svg('text', { class: 'step', x: start, y: y(0) + 36 }, 'entry'),
  ];
}

function dot(role: string, cx: number, cy: number): SVGElement {
  return svg('circle', { class: role, cx, cy, r: role === 'entry' ? 7 : 4.5 });
}
