// A stream that was cut short has as good a receipt as a whole one, so a report must tell them apart.
import { isRejection } from '../protocol/errors.js';
import { isAnswerStream, readAnswerStream } from '../protocol/stream/answer.js';

const CUT =
  'The response is a stream that was cut short: the proof covers what was sent, which is not a whole answer.';

export function warnOfCutStream(
  checks: { warn(text: string): void },
  response: Uint8Array | undefined,
): void {
  if (response === undefined || !isAnswerStream(response)) return;
  try {
    if (!readAnswerStream(response).complete) checks.warn(CUT);
  } catch (error) {
    if (!isRejection(error)) throw error;
    checks.warn('The response is a stream in a form that is not known, so it may not be whole.');
  }
}
