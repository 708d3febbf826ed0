import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { openJudge } from '../../../cli/mcp/judge.js';
import { runGateway } from '../../../client/mcp/gateway.js';
import { randomBytes } from '../../../protocol/crypto/index.js';
import { rejectionOf } from '../../support/errors.js';
import { useScratch } from '../../support/scratch.js';

const policy = useScratch().file(
  'a.cedar',
  'permit (principal, action, resource == Tool::"read");',
);
const call = (params, more = '"id":1,') =>
  `{"jsonrpc":"2.0",${more}"method":"tools/call","params":${params}}`;

/** The server is `cat`, so whatever reaches it comes back. Gives the lines that the client gets. */
async function through(lines, { command = ['cat'], record = async (statement) => statement } = {}) {
  const options = { policy, record, clock: Date.now, random: randomBytes, events() {} };
  const input = Readable.from([...Buffer.from(lines)].map((byte) => Buffer.of(byte)));
  const output = new PassThrough();
  const client = { input, output };
  const stopped = new Promise(() => {});
  const status = await runGateway({
    ...options,
    command,
    client,
    stopped,
    judge: await openJudge(options),
  });
  return { status, got: (await text(output.end())).split('\n').filter(Boolean) };
}

it('passes everything else on as it was written, in order', async () => {
  const lines = [
    call('{"name":"read","arguments":{"n":12345678901234567890, "é":1.0}}'),
    '{"jsonrpc":"2.0", "method":"notifications/cancelled","params":{"requestId":1}}',
    '{"jsonrpc":"2.0","id":"s1","result":{}}',
  ];
  expect(await through(`\n${lines.join('\r\n')}`)).toEqual({ status: 0, got: lines });
});

it.each([
  ['a batch', `[${call('{"name":"delete"}')}]`],
  ['two names', call('{"name":"delete","name":"read"}')],
  ['a name in another case', call('{"name":"read","Name":"delete"}')],
  ['arguments in a folded case', call('{"name":"read","argumentſ":{}}')],
  ['a method in another case', '{"jsonrpc":"2.0","id":1,"Method":"tools/call","params":{}}'],
  ['a padded method', call('{"name":"delete"}').replace('/call', '/call\\u0000')],
  ['a padded name', call('{"name":"read\\u0000"}')],
  ['parameters by position', call('["delete"]')],
  ['no name', call('{}')],
  ['two messages on a line', call('{"name":"read"}') + call('{"name":"delete"}')],
  ['bytes that are not UTF-8', Buffer.from(call('{"name":"read\xff"}'), 'latin1')],
  ['a denied call for a task', call('{"name":"delete","task":{}}')],
])('answers %s with an error, and passes nothing on', async (_, line) => {
  const { got } = await through(line);
  expect(got.map((answer) => Object.keys(JSON.parse(answer)))).toEqual([
    ['jsonrpc', 'id', 'error'],
  ]);
});

it('judges a call whose method is escaped, or that has no id', async () => {
  const escaped = call('{"name":"delete"}').replace('/', '\\u002f');
  const { got } = await through(`${call('{"name":"delete"}', '')}\n${escaped}`);
  expect(got.map((line) => JSON.parse(line).result.isError)).toEqual([true]);
});

it('leaves no carriage return at which a server could start a second message', async () => {
  const line = `{"jsonrpc":"2.0","method":"ping","params":\r${call('{"name":"delete"}')}\r}`;
  expect((await through(line)).got).toEqual([line.replaceAll('\r', ' ')]);
});

it('refuses an allowed call that it cannot record', async () => {
  const record = async ({ decision }) => decision && Promise.reject(new Error('the disk is full'));
  const { got } = await through(call('{"name":"read"}'), { record });
  expect(got.map((line) => JSON.parse(line).error.code)).toEqual([-32603]);
});

it("ends with its server's code, and names one that cannot start", async () => {
  expect((await through('', { command: ['sh', '-c', 'exit 7'] })).status).toBe(7);
  expect(await rejectionOf(through('', { command: ['/nonexistent'] }))).toBe('USAGE');
});
