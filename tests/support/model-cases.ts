// The reference cases in the outside data's models/: tiny exports with the answers of their libraries.
import { existsSync, readdirSync } from 'node:fs';
import { expect } from 'vitest';
import { dataJson, dataPath } from './data.js';

export const TOLERANCE = 1e-4;

export function modelCases() {
  return readdirSync(dataPath('models'))
    .filter((name) => existsSync(dataPath('models', name, 'case.json')))
    .map((name) => {
      const found = dataJson('models', name, 'case.json');
      const calls = found.calls.map(
        ({ path, body, raw_body, raw_body_base64, expect: answer }) => ({
          path,
          body: raw_body_base64
            ? Buffer.from(raw_body_base64, 'base64')
            : Buffer.from(raw_body ?? JSON.stringify(body)),
          answer,
        }),
      );
      return { ...found, name, calls, model: dataPath('models', name, found.model) };
    });
}

/** Requires `expected` to be a part of `actual`, with numbers that agree within the tolerance. */
export function expectAnswer(actual, expected, place = 'the answer') {
  if (typeof expected === 'number') {
    if (!(Math.abs(actual - expected) <= TOLERANCE))
      expect.fail(`${place} is ${actual}, not ${expected}`);
  } else if (typeof expected !== 'object') expect(actual, place).toBe(expected);
  else if (Array.isArray(expected)) {
    expect(actual?.length, `the length of ${place}`).toBe(expected.length);
    for (const [at, item] of expected.entries()) {
      const twin = item?.name ? actual.find(({ name }) => name === item.name) : actual[at];
      expectAnswer(twin, item, `${place}[${at}]`);
    }
  } else {
    for (const [key, item] of Object.entries(expected)) {
      const read = (value) =>
        expected.name === 'entities' && key === 'data'
          ? value.map((json) => JSON.parse(json))
          : value;
      expectAnswer(read(actual?.[key]), read(item), `${place}.${key}`);
    }
  }
}

/** `ask` gives the parsed answers to the case's calls, or throws the refusal. */
export async function expectOutcome({ outcome, refusal_names: word, calls }, ask) {
  let answers;
  try {
    answers = await ask();
  } catch (error) {
    if (outcome === 'answer') throw error;
    return expect(error.message.toLowerCase()).toContain(word.toLowerCase());
  }
  expect(outcome).not.toBe('refusal');
  for (const [at, { answer }] of calls.entries()) expectAnswer(answers[at], answer, `call ${at}`);
}
