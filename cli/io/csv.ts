import { escapeControls } from '../../verifier/text.js';

type Cell = string | number | bigint | undefined;

/**
 * A spreadsheet runs a cell that starts like a formula, even in quotes, so such text gets a leading
 * apostrophe. So does hex that it would take for a number.
 */
function field(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = escapeControls(cell);
  const unsafe = /^\s*[=+\-@＝＋－＠]|^\d+(?:e\d+)?$/i.test(text);
  return `"${unsafe ? "'" : ''}${text.replaceAll('"', '""')}"`;
}

/** One line of RFC 4180. */
export function csvRow(cells: readonly Cell[]): string {
  return `${cells.map(field).join(',')}\r\n`;
}
