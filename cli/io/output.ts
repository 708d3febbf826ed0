import { type AirlockError, isRejection } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import { stringifyExactJson } from '../../protocol/exact-json.js';
import type { Check, Report } from '../../verifier/report.js';
import { escapeControls } from '../../verifier/text.js';
import { hasColour, paint } from './colour.js';

const STATUS: Record<Check['status'], string> = {
  passed: 'passed',
  failed: 'FAILED',
  'not-checked': 'not checked',
};

export function print(...lines: string[]): void {
  process.stdout.write(`${lines.map(escapeControls).join('\n')}\n`);
}

export function printError(line: string): void {
  process.stderr.write(`${escapeControls(line)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(
    `${stringifyExactJson(value, '  ').split('\n').map(escapeControls).join('\n')}\n`,
  );
}

/** Daemons report as JSON lines on standard error. */
export const printEvent: EventSink = (event, fields) => {
  printError(JSON.stringify({ time: new Date().toISOString(), event, ...fields }));
};

export function verdictLine({ ok, code, message, simulated }: Report): string {
  const marker = simulated ? ' (SIMULATED)' : '';
  return ok ? `Verified${marker}` : `Rejected${marker}: ${message} [${code}]`;
}

/** What follows a report's verdict. */
export function checkLines(report: Report): string[] {
  const width = Math.max(...report.checks.map(({ title }) => title.length));
  return [
    ...report.checks.map(
      ({ status, title, detail }) =>
        `  ${STATUS[status].padEnd(11)}  ${title.padEnd(width)}  ${detail}`,
    ),
    ...(report.assurance ? [`AIR assurance level: ${report.assurance}`] : []),
    ...report.warnings.map((warning) => `Warning: ${warning}`),
  ];
}

/** Prints a report's lines, in colour on a terminal, and then `extraLines` without. */
export function printPainted(reported: string[], extraLines: string[] = []): void {
  const lines = reported.map(escapeControls);
  const shown = hasColour(process.stdout) ? lines.map(paint) : lines;
  process.stdout.write(`${[...shown, ...extraLines.map(escapeControls)].join('\n')}\n`);
}

/** Gives the exit code. */
export function printReport(
  report: Report,
  json: boolean | undefined,
  extraLines: string[] = [],
): number {
  if (json) printJson(report);
  else printPainted([verdictLine(report), ...checkLines(report)], extraLines);
  return report.ok ? 0 : 1;
}

/** Prints an error that ended a command, and gives the exit code. */
export function printFailure(
  error: AirlockError & { report?: Report; envelope?: object },
  json: boolean,
): number {
  if (error.report) return printReport(error.report, json);
  const { code, message, envelope } = error;
  if (json)
    printJson({
      ok: false,
      code,
      message,
      simulated: false,
      checks: [],
      warnings: [],
      ...(envelope && { envelope }),
    } satisfies Report);
  else printError(`airlock: ${message.replaceAll('\n', ' ')} [${code}]`);
  if (envelope && !json) printError(`The signed decision: ${JSON.stringify(envelope)}`);
  return isRejection(error) ? 1 : 2;
}
