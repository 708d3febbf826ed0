import { EventEmitter } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { readBody } from '../../../host/http/body.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

function heap() {
  collect();
  return process.memoryUsage().heapUsed;
}

it('holds a body that comes a byte at a time in about its own size', async () => {
  const request = Object.assign(new EventEmitter(), { headers: {} });
  const sent = Buffer.from(Array.from({ length: 200_001 }, (_, at) => at % 251));
  const body = readBody(request, sent.length, { take: () => true });
  const before = heap();
  for (const byte of sent) request.emit('data', Buffer.from([byte]));
  expect(heap() - before).toBeLessThan(10 * sent.length);
  request.emit('end');
  expect(sent.equals(await body)).toBe(true);
});
