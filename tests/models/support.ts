import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { PYTHON_ENV, python } from '../../scripts/reference/python.js';
import { ROOT } from '../support/data.js';
import { expectAnswer } from '../support/model-cases.js';

const STORY =
  'Ingrid Halvorsen left Oslo on the night ferry, and the harbour master in Copenhagen bought fresh bread from Møller & Sons. ';

export const TEXTS = [
  'The ferry leaves the harbour at seven and returns before dark.',
  'a',
  'I LOVED it!!! ...but was it worth $49.99 (20% off)?',
  "Angela Merkel didn't meet Emmanuel Macron at the U.N. in New York.",
  'Le CAFÉ près de la forêt, über die Straße, à São Paulo.',
  'Le cafe\u0301 pre\u0300s de la fore\u0302t',
  'Ο ΔΡΟΜΟΣ ΠΡΟΣ ΤΗΝ ΑΘΗΝΑ',
  'İSTANBUL’da ılık bir gün',
  'Паром уходит из Мурманска утром.',
  '東京駅から船が出ます。𠮷田さんは北京に行く',
  '배가 부산에서 온다',
  'नाव सुबह मुंबई से आती है',
  'تغادر العبّارة الميناء في السابعة',
  'המעבורת יוצאת מחיפה',
  'เรือออกจากท่าตอนเจ็ดโมง',
  '🚢 Maria met 👩‍👩‍👧 Tomas 🇳🇴 in Lisbon ❤️',
  'Ｔｈｅ ﬁrst ferry ① costs ½ of ㎒™',
  '  leading and trailing spaces  ',
  'tabs\tand\nnew lines\r\n\r\nand  doubles',
  'no\u00a0break\u2003em\u3000wide\u200bzero\u200dwidth\ufeffmark\u00adsoft',
  'nul\u0000 bell\u0007 replacement\ufffd private\ue000',
  ' ',
  'The [MASK] said [SEP] and <s> <mask> </s> <pad> [PAD] [UNK].',
  'https://example.org/a_b?x=1&y=2 user@example.org #tag `x += 1;`',
  `un${'believ'.repeat(40)}able`,
  STORY.repeat(3),
  STORY.repeat(40),
  `${'船が出ます。'.repeat(300)} Ingrid`,
  `Ingrid ${STORY.repeat(400)} left Oslo.`,
];
/** One that fits, and two that are cut: one shorter than some documents, and one of the same length as another. */
export const QUERIES = ['When does the ferry leave?', STORY.repeat(20), STORY.repeat(40)];

/** Gives the last line of its standard output. */
export async function runPython(args, input = '') {
  const child = spawn(python(), args, { env: PYTHON_ENV });
  child.stdin.end(input);
  const [output, errors, [status]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  if (status !== 0) throw new Error(`${args.join(' ')} failed: ${errors.slice(-4000)}`);
  return output.trim().split('\n').at(-1);
}

export async function reference(script, job) {
  const path = join(ROOT, 'tests/models/reference', `${script}.py`);
  return JSON.parse(await runPython([path], JSON.stringify(job)));
}

export const answersTo = (jobs) =>
  reference(
    'answers',
    jobs.map((job) => ({ texts: TEXTS, queries: QUERIES, ...job })),
  );

/** `post` gives the parsed answer to a path and a body. `name` is the served model's. */
export async function expectReference(post, { name, task, prompt_name }, expected) {
  if (task === 'embedding')
    return expectAnswer(await post('/v1/embeddings', { input: TEXTS, prompt_name }), expected);
  if (task !== 'reranking') {
    const inputs = [{ name: 'text', datatype: 'BYTES', shape: [TEXTS.length], data: TEXTS }];
    return expectAnswer(await post(`/v2/models/${name}/infer`, { inputs }), expected);
  }
  for (const [at, query] of QUERIES.entries()) {
    const { results } = await post('/v1/rerank', { query, documents: TEXTS });
    const scores = results.map((result) => result.relevance_score);
    expect(scores).toEqual(scores.toSorted((a, b) => b - a));
    const byIndex = results
      .toSorted((a, b) => a.index - b.index)
      .map((result) => result.relevance_score);
    expectAnswer(byIndex, expected[at], `the scores for query ${at}`);
  }
}

/** Only a verified answer counts. A refusal is thrown. */
export const poster = (url) => async (path, request) => {
  const body = request instanceof Uint8Array ? request : JSON.stringify(request);
  const response = await fetch(url + path, { method: 'POST', body });
  if (!response.ok) throw new Error(await response.text());
  expect(response.headers.get('Airlock-Verified')).toBe('SIMULATED');
  return response.json();
};
