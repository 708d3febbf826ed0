// Reads a signed answer only if it is spelled as an enclave spells it. Two readers could take another
// spelling, such as a repeated member or a number with more digits than it holds, for two answers.
import * as v from 'valibot';
import { equal, fromUtf8, utf8 } from '../../protocol/bytes.js';
import { isRejection, parseAs } from '../../protocol/errors.js';
import { parseExactJson, stringifyExactJson } from '../../protocol/exact-json.js';
import { CHAT_PATH, errorObject } from '../../protocol/http.js';
import { jsonLength, type Message } from '../../protocol/oip/framing.js';
import { conform } from '../../protocol/schema.js';
import { type AnswerStream, toAnswerStream } from '../../protocol/stream/answer.js';
import { EventReader, type StreamEvent } from '../../protocol/stream/events.js';

const [SPACE, CLOSE] = [0x20, 0x7d];

const errorSchema = v.object({ error: v.object({ code: v.string(), message: v.string() }) });

export interface WrittenStream extends Pick<AnswerStream, 'chunks' | 'complete'> {
  /** What it holds that no replay can bear out. */
  caveats: string[];
}

export function malformedIf<T>(read: () => T): T {
  return parseAs('RESPONSE_MALFORMED', 'the signed answer', read);
}

export function readWritten(text: Uint8Array): unknown {
  return malformedIf(() => {
    const json = parseExactJson(fromUtf8(text));
    if (equal(utf8(stringifyExactJson(json)), text)) return json;
    throw new Error('its JSON is not spelled as an enclave spells it');
  });
}

/**
 * A whole response: an object with spaces before its last brace, and perhaps binary tensors. The
 * spaces are not counted, since releases differ in them.
 */
export function readPadded(response: Uint8Array): Message {
  const length = jsonLength(response);
  const json = response.subarray(0, length);
  if (json.at(-1) !== CLOSE) return { json: readWritten(json), tail: response.subarray(length) };
  let end = length - 1;
  while (json[end - 1] === SPACE) end--;
  const unpadded = Buffer.concat([json.subarray(0, end), Uint8Array.of(CLOSE)]);
  return { json: readWritten(unpadded), tail: response.subarray(length) };
}

/** Events, and between them only padding, since a comment could say anything. */
export function readStream(response: Uint8Array): WrittenStream {
  return malformedIf(() => {
    const lines = Buffer.from(response).toString('latin1').split('\n');
    const unended = lines.pop() ?? '';
    const isData = (line: string): boolean => line.startsWith('data: ');
    if (!lines.every((line) => isData(line) || /^(?:: *)?$/.test(line)))
      throw new Error('a line is neither data nor padding');
    if (!isData(unended) && !'data: '.startsWith(unended))
      throw new Error('its last line is not data');

    const reader = new EventReader();
    const events = reader.add(response);
    const ended = toAnswerStream(events);
    const last = lastEvent(reader);
    if (last === undefined && (ended.complete || ended.error))
      throw new Error('it goes on after its end');
    events.push(...(last ?? []));
    for (const { data, json } of events) if (json) readWritten(utf8(data));

    const { chunks, error } = toAnswerStream(events);
    const caveats = [
      !ended.complete && 'The stream was cut short, and nothing shows who cut it or why.',
      error && `The reason that it gives is not checked: ${reasonIn(error)}`,
      !last && 'It ends inside an event, which cannot be read and was not compared.',
    ];
    return {
      chunks,
      complete: ended.complete,
      caveats: caveats.filter((one) => typeof one === 'string'),
    };
  });
}

/** A lost link can leave an event unfinished. If a lenient reader could take it, it counts. */
function lastEvent(reader: EventReader): StreamEvent[] | undefined {
  try {
    return reader.add(utf8('\n\n'));
  } catch (error) {
    if (isRejection(error)) return undefined;
    throw error;
  }
}

function reasonIn(event: object): string {
  const { error } = conform(errorSchema, event);
  if (JSON.stringify(event) === JSON.stringify(errorObject(error, CHAT_PATH)))
    return JSON.stringify(error.message.slice(0, 200));
  throw new Error('its error holds more than an error');
}
