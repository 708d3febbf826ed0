import { meets, type Result } from './compare.js';

function shown(value: number, unit: string): string {
  const digits = { maximumSignificantDigits: 3, minimumSignificantDigits: value < 100 ? 3 : 1 };
  return `${value.toLocaleString('en-US', digits)} ${unit}`.trim();
}

function verdict({ target }: Result, value: number): string {
  if (target === undefined) return '';
  return `${'atMost' in target ? `≤ ${target.atMost}` : `≥ ${target.atLeast}`}: ${meets(target, value) ? 'met' : 'MISSED'}`;
}

export const HEADER =
  '| Row | Airlock | Baseline | Ratio | Spread | Target |\n|---|---|---|---|---|---|';

/** One line of a Markdown table. */
export function tableRow(result: Result): string {
  if ('value' in result)
    return `| ${result.name} | ${shown(result.value, result.unit)} | | | | ${verdict(result, result.value)} |`;
  const { name, baseline, unit, ours, theirs, ratio, spread, rounds } = result;
  const cells = [
    name,
    shown(ours, unit),
    `${shown(theirs, unit)}, ${baseline}`,
    ratio.toFixed(2),
    rounds > 1 ? spread.map((end) => end.toFixed(2)).join('–') : '',
    verdict(result, ratio),
  ];
  return `| ${cells.join(' | ')} |`;
}
