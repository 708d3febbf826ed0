import { strict as assert } from 'node:assert';
import { readFileSync } from 'node:fs';
import { DEFAULT_MODEL } from '../../../cli/package.js';
import { textRequest } from '../../../client/session/bodies.js';
import { inferPath } from '../../../protocol/http.js';
import { outsideData } from '../inputs.js';
import type { Workload } from './servers.js';

const MAILS = [
  'Subject: Re: minutes from the meeting\n\nThanks for the patch. I tried it on the build server last night and the tests pass now, though the install script still prints the old warning. I think we should keep the option for one more release, since people on the list wrote that they use it. Could you send me the logs before lunch tomorrow?',
  'Subject: You have been selected!\n\nDear friend, click here to claim your free cash prize. This limited offer is guaranteed, with no credit check and no obligation. Our customers make thousands of dollars every month from home. Order now and save money on your mortgage. To be removed from our mailing list, reply with remove.',
];

function strongest(data: unknown[] = []): number {
  return data.indexOf(Math.max(...(data as number[])));
}

/** Two mails of about 60 words, one of each class. */
export function spamWorkload(): Workload {
  const requests = MAILS.map((mail) => JSON.stringify(textRequest([mail])));
  return {
    model: DEFAULT_MODEL,
    path: inferPath('spam-classifier'),
    request: (number) => requests[number % 2] as string,
    check: (outputs, number) => assert.equal(strongest(outputs.at(-1)?.data), number % 2),
  };
}

export function magikaWorkload(): Workload {
  const cases: { request: object; expected: { index: number } }[] = JSON.parse(
    readFileSync(outsideData('magika/cases.json'), 'utf8'),
  );
  const requests = cases.map(({ request }) => JSON.stringify(request));
  return {
    model: outsideData('magika/magika.onnx'),
    path: inferPath('magika'),
    request: (number) => requests[number % cases.length] as string,
    check: ([output], number) =>
      assert.equal(strongest(output?.data), cases[number % cases.length]?.expected.index),
  };
}
