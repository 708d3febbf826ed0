// Trains the default model, writes it to models/spam-classifier, and measures what it wrote.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeRequest, textRequest } from '../../client/session/bodies.js';
import { readClassification } from '../../client/session/tasks.js';
import { readModel, WEIGHTS } from '../../enclave/model/files.js';
import { loadModel } from '../../enclave/model/load.js';
import { toHex } from '../../protocol/bytes.js';
import { inferPath } from '../../protocol/http.js';
import { splitMessage } from '../../protocol/oip/framing.js';
import { loadCorpus, type Mail } from './corpus.js';
import { classifierGraph } from './graph.js';
import { shuffled } from './random.js';
import { type Example, fitRegression } from './regression.js';
import { buildVocabulary, SPECIAL_TOKENS, tokenizerDefinition, wordsOf } from './vocabulary.js';

const SEED = 'airlock';
const HELD_OUT = 0.2;
const FOLDER = 'models/spam-classifier';

const CONFIG = {
  architectures: ['BagOfWordsForSequenceClassification'],
  problem_type: 'single_label_classification',
  id2label: { 0: 'ham', 1: 'spam' },
  label2id: { ham: 0, spam: 1 },
};

type Sample = Mail & { words: Set<string> };

/** Spam is sent many times over, and a copy on each side of the split would flatter the result. */
function distinct(mails: readonly Mail[]): Sample[] {
  const byWords = new Map<string, Sample>();
  for (const mail of mails) {
    const words = wordsOf(mail.text);
    const key = [...words]
      .filter((word) => /^\p{L}+$/u.test(word))
      .sort()
      .join(' ');
    if (!byWords.has(key)) byWords.set(key, { ...mail, words });
  }
  return [...byWords.values()];
}

function train(samples: readonly Sample[]): void {
  const vocabulary = buildVocabulary(samples.map(({ words }) => words));
  const words = [...vocabulary.keys()];
  const ids = new Map(words.map((word, index) => [word, SPECIAL_TOKENS.length + index]));
  const idf = [...SPECIAL_TOKENS.map(() => 0), ...vocabulary.values()];

  const examples = samples.map((sample): Example => {
    const known = [...sample.words].flatMap((word) => ids.get(word) ?? []);
    const norm = Math.hypot(...known.map((id) => idf[id] ?? 0));
    return { features: known.map((id) => [id, (idf[id] ?? 0) / norm]), positive: sample.spam };
  });

  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(
    join(FOLDER, WEIGHTS),
    classifierGraph(idf, fitRegression(examples, idf.length, SEED)),
  );
  writeFileSync(join(FOLDER, 'tokenizer.json'), `${JSON.stringify(tokenizerDefinition(words))}\n`);
  writeFileSync(join(FOLDER, 'config.json'), `${JSON.stringify(CONFIG, null, 2)}\n`);
  console.log(`trained on ${samples.length} mails; ${words.length} words`);
}

/** Runs the written files through the enclave's own tokenizer and runtime. */
async function evaluate(samples: readonly Sample[]): Promise<void> {
  const { contents, hash } = await readModel(FOLDER);
  const model = await loadModel(contents);
  const head = { name: 'm', version: '1', salt: '', path: inferPath('m') };
  const counts = { 'ham as ham': 0, 'ham as spam': 0, 'spam as spam': 0, 'spam as ham': 0 };
  for (const { text, spam } of samples) {
    const { response } = await model.run({ ...head, body: encodeRequest(textRequest([text])) });
    const { label } = readClassification(splitMessage(response));
    counts[`${spam ? 'spam' : 'ham'} as ${label === 'spam' ? 'spam' : 'ham'}`] += 1;
  }
  const accuracy = (counts['ham as ham'] + counts['spam as spam']) / samples.length;
  console.log(`held out ${samples.length} mails; accuracy ${(100 * accuracy).toFixed(2)}%`, counts);
  console.log(`model hash ${toHex(hash)}`);
}

const corpus = await loadCorpus('.cache/corpus');
const samples = shuffled(distinct(corpus), SEED);
console.log(`${corpus.length} mails, ${samples.length} distinct`);
const cut = Math.round(samples.length * HELD_OUT);
train(samples.slice(cut));
await evaluate(samples.slice(0, cut));
