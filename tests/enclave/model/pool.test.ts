import { expect, it } from 'vitest';
import { ModelPool } from '../../../enclave/model/workers/pool.js';
import { fromUtf8, utf8 } from '../../../protocol/bytes.js';
import { rejectionOf } from '../../support/errors.js';
import { echoModel, openModel } from '../../support/models.js';
import { useScratch } from '../../support/scratch.js';

const scratch = useScratch();

it('gives each job of a batch its own answer or its own error, and fails them all once closed', async () => {
  const pool = await ModelPool.start(
    await openModel(scratch.file('m.onnx', echoModel(['INT32']))),
    { workers: 2 },
  );
  const run = (data) => {
    const body = utf8(
      JSON.stringify({ inputs: [{ name: 'INT32', datatype: 'INT32', shape: [1], data }] }),
    );
    return pool.run({ body, name: 'm', version: '1', path: '/v2/models/m/infer', salt: '00' });
  };
  const numbers = Array.from({ length: 300 }, (_, number) => number);
  const outcomes = numbers.map((number) =>
    run(number % 7 ? [number] : ['bad']).then(
      ({ response }) => JSON.parse(fromUtf8(response)).outputs[0].data[0],
      ({ code }) => code,
    ),
  );
  expect(await Promise.all(outcomes)).toEqual(
    numbers.map((number) => (number % 7 ? number : 'BAD_REQUEST')),
  );
  await pool.close();
  expect(await Promise.all([1, 2, 3].map((one) => rejectionOf(run([one]))))).toEqual(
    Array(3).fill('ENCLAVE_UNAVAILABLE'),
  );
});
