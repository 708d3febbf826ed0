// What a conversation prints: text as it comes and a verdict on each answer, or one JSON object.
import type { ChatAnswer } from '../../client/session/client.js';
import { whyUnfinished } from '../../client/session/conversation.js';
import { type AirlockError, isRejection } from '../../protocol/errors.js';
import type { Report } from '../../verifier/report.js';
import { escapeControls } from '../../verifier/text.js';
import { printJson, printPainted, verdictLine } from '../io/output.js';

/** Begins each line of the model's, so that none can pass for a verdict. */
const MARGIN = '| ';

export type Failure = AirlockError & { report?: Report };

export interface Transcript {
  /** Text that is not proved yet. */
  text(piece: string): void;
  proved(question: string, answer: ChatAnswer, file: string | undefined): void;
  failed(error: Failure): void;
  end(): void;
}

export function plainTranscript(): Transcript {
  const warned = new Set<string>();
  let shown = '';
  const text = (piece: string): void => {
    for (const part of piece.split(/(?<=\n)/).filter(Boolean)) {
      const margin = shown === '' || shown.endsWith('\n') ? MARGIN : '';
      process.stdout.write(margin + part.replace(/[^\n\t]+/g, escapeControls));
      shown += part;
    }
  };
  const conclude = (...lines: string[]): void => {
    if (shown !== '' && !shown.endsWith('\n')) process.stdout.write('\n');
    shown = '';
    printPainted(lines);
  };
  return {
    text,
    proved(_, answer, file) {
      text(answer.text.slice(shown.length));
      const notes = [whyUnfinished(answer), file && `The proof is in ${file}`].filter(Boolean);
      const warnings = answer.report.warnings.filter((one) => warned.size < warned.add(one).size);
      conclude(
        [`${verdictLine(answer.report)}.`, ...notes].join(' '),
        ...warnings.map((warning) => `Warning: ${warning}`),
      );
    },
    failed(error) {
      const verdict = isRejection(error) ? 'Rejected' : 'Could not check';
      conclude(
        error.report ? verdictLine(error.report) : `${verdict}: ${error.message} [${error.code}]`,
        ...(shown === ''
          ? []
          : ['Warning: do not rely on the text above. It is left out of the conversation.']),
      );
    },
    end() {},
  };
}

/** The report is that of the first failure, or else of the last answer. Unproved text is never printed. */
export function jsonTranscript(simulated: boolean): Transcript {
  const answers: object[] = [];
  const empty = { code: null, message: null, simulated, checks: [], warnings: [] };
  let report: Report = { ok: true, ...empty };
  return {
    text() {},
    proved(question, answer, file) {
      const { text, complete, finishReason, usage, seed } = answer;
      answers.push({ question, text, complete, finishReason, usage, seed, bundle: file ?? null });
      if (report.ok) report = answer.report;
    },
    failed({ code, message, report: own }) {
      if (report.ok) report = own ?? { ok: false, ...empty, code, message };
    },
    end: () => printJson({ ...report, answers }),
  };
}
