// Server-sent events, as far as an enclave writes them: one `data` line each, and comments between.
import { fromUtf8 } from '../bytes.js';
import { type AirlockError, parseAs } from '../errors.js';
import { CHAT_PATH, errorObject } from '../http.js';
import { isJsonObject, type JsonObject, parseJson } from '../json.js';
import { Pieces } from '../pieces.js';

export const EVENT_STREAM = 'text/event-stream';
export const DONE = '[DONE]';

const DATA = 'data: ';
const [NEWLINE, COLON] = [0x0a, 0x3a];

export interface StreamEvent {
  /** As it was written. */
  data: string;
  /** Undefined for `[DONE]`. */
  json: JsonObject | undefined;
}

export function eventText(data: string): string {
  return `${DATA}${data}\n\n`;
}

/** OpenAI's SDKs raise this as an error. */
export function errorEvent(error: Pick<AirlockError, 'message'> & { code: string }): string {
  return eventText(JSON.stringify(errorObject(error, CHAT_PATH)));
}

/** Takes a stream in pieces of any size. It refuses what another reader might read otherwise. */
export class EventReader {
  readonly #line = new Pieces();
  #event: StreamEvent | undefined;

  /** Gives the events that `bytes` complete. */
  add(bytes: Uint8Array): StreamEvent[] {
    return parseAs('RESPONSE_MALFORMED', 'the stream', () => {
      const events: StreamEvent[] = [];
      let start = 0;
      for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
        this.#line.add(bytes.subarray(start, end));
        const event = this.#endLine(this.#line.take());
        if (event) events.push(event);
        start = end + 1;
      }
      this.#line.add(bytes.subarray(start));
      return events;
    });
  }

  #endLine(line: Uint8Array): StreamEvent | undefined {
    const event = this.#event;
    this.#event = undefined;
    if (line.length === 0) return event;
    if (event) throw new Error('an event has more than one line');
    if (line.includes(0x0d)) throw new Error('a line holds a carriage return');
    if (line[0] !== COLON) this.#event = readData(line);
    return undefined;
  }
}

function readData(bytes: Uint8Array): StreamEvent {
  const line = fromUtf8(bytes);
  // Decoding drops a byte-order mark, with which other readers would skip the line.
  if (!line.startsWith(DATA) || bytes[0] !== DATA.charCodeAt(0))
    throw new Error('a line is neither data nor a comment');
  const data = line.slice(DATA.length);
  if (data === DONE) return { data, json: undefined };
  const json = parseJson(data);
  if (!isJsonObject(json)) throw new Error('an event is not a JSON object');
  return { data, json };
}
