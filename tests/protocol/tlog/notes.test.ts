import { describe, expect, it } from 'vitest';
import { utf8 } from '../../../protocol/bytes.js';
import { ed25519Signer, ed25519Verify, randomBytes } from '../../../protocol/crypto/index.js';
import {
  parseTreeCheckpoint,
  signTreeCheckpoint,
  verifyTreeCheckpoint,
} from '../../../protocol/tlog/checkpoint.js';
import { verifyCosignatures } from '../../../protocol/tlog/cosignature.js';
import { checkpointKeys, formatVkey, noteKey, parseVkey } from '../../../protocol/tlog/keys.js';
import { readTreeProof } from '../../../protocol/tlog/messages.js';
import { formatNote, parseNote, signaturesBy } from '../../../protocol/tlog/note.js';
import { parseWitnessPolicy } from '../../../protocol/tlog/policy.js';
import { formatQuorum, meetsQuorum, parseQuorum } from '../../../protocol/tlog/quorum.js';
import { codeOf } from '../../support/errors.js';
import { testCosigner } from '../../support/witness.js';

const signer = ed25519Signer(randomBytes(32));
const key = noteKey('example.org/log', 'log', signer.publicKey);
const head = { size: 10n, root: new Uint8Array(32) };
const checkpoint = signTreeCheckpoint(head, key, signer);
const note = formatNote(checkpoint);
const [a, b, c] = ['a', 'b', 'c'].map((name) => testCosigner(name));
const adding = (...signatures) => ({
  ...checkpoint,
  signatures: [...checkpoint.signatures, ...signatures],
});

describe('a checkpoint', () => {
  it("is a note like the one in C2SP's example", () => {
    const vkey = 'example.com/foo+530d903a+AekyeRrm56hApGFkyQR4ZCbV54Id2LKaANYcrnKv3U2k';
    const example = parseNote(
      'This is an example message.\n\n— example.com/foo Uw2QOkn8srV1yJGh2VYRlL1Tnagv1YEq6TfXppzi2ONncAlTgK7Ztg1ERYNZXsYjOBH3mFXmRKuwHjG1Yu72IneyaQM=\n',
    );
    const foo = parseVkey(vkey, 'log');
    expect(formatVkey(foo)).toBe(vkey);
    const [{ bytes }] = signaturesBy(example, foo);
    expect(ed25519Verify(bytes, utf8(example.text), foo.publicKey)).toBe(true);
  });

  it('verifies under its own key and origin alone', () => {
    const check = (text, keys = [key]) => codeOf(() => verifyTreeCheckpoint(text, keys));
    expect(verifyTreeCheckpoint(utf8(note), [key])).toEqual(checkpoint);
    expect(check(formatNote(adding(a.cosign('unknown keys are passed over'))))).toBe(null);
    expect(check(note, checkpointKeys([{ ...signer, kid: key.name }]))).toBe(null);
    expect(check(note, checkpointKeys([signer]))).toBe('CHECKPOINT_INVALID');
    expect(check(note.replace('\n10\n', '\n11\n'))).toBe('CHECKPOINT_INVALID');
    expect(check(formatNote(adding({ ...key, bytes: randomBytes(64) })))).toBe(
      'CHECKPOINT_INVALID',
    );
    const text = checkpoint.text.replace('/log', '/other');
    const signatures = [{ ...key, bytes: signer.sign(utf8(text)) }];
    expect(check(formatNote({ text, signatures }))).toBe('CHECKPOINT_INVALID');
  });

  it.each([
    ['no signature', `${checkpoint.text}\n`],
    ['no last line break', note.slice(0, -1)],
    ['CRLF', note.replaceAll('\n', '\r\n')],
    ['a leading zero', note.replace('\n10\n', '\n010\n')],
    ['a size of 2^64', note.replace('\n10\n', `\n${2n ** 64n}\n`)],
    ['a short root', note.replace('AAAA', '')],
    ['spare bits in its base64', note.replace('A=\n', 'B=\n')],
    ['an empty line', `\n${note}`],
    ['a hyphen for the dash', note.replace('—', '-')],
    ['too many signatures', formatNote(adding(...Array(100).fill(a.cosign(''))))],
    ['bytes that are not UTF-8', Uint8Array.of(0xff, ...utf8(note))],
  ])('is malformed with %s', (_, text) => {
    expect(codeOf(() => parseTreeCheckpoint(text))).toBe('PROOF_MALFORMED');
  });

  it('counts each known witness once, with its latest time', () => {
    const { text } = checkpoint;
    const signed = adding(a.cosign(text, 5000), a.cosign(text, 9000), c.cosign(text));
    expect(verifyCosignatures(signed, [a.key, b.key])).toMatchObject([{ key: a.key, time: 9000 }]);
  });

  it.each([
    ['of another text', a.cosign('another')],
    ['of another key', { ...b.cosign(checkpoint.text), name: a.key.name, id: a.key.id }],
    ['with no time', a.cosign(checkpoint.text, 0)],
    ['with a time that no date has', a.cosign(checkpoint.text, 2 ** 60)],
    ['that is cut short', { ...a.key, bytes: Uint8Array.of(1) }],
  ])('is refused with a cosignature %s', (_, wrong) => {
    const signed = adding(a.cosign(checkpoint.text), wrong);
    expect(codeOf(() => verifyCosignatures(signed, [a.key]))).toBe('COSIGNATURE_INVALID');
  });

  it('is refused in a proof whose index is no number', () => {
    const json = JSON.stringify({ checkpoint: note, paths: [{ index: '-1', path: [] }] });
    expect(codeOf(() => readTreeProof(json))).toBe('PROOF_MALFORMED');
  });
});

describe('a witness policy', () => {
  const three = [a, b, c].map(({ name, vkey }) => `witness ${name} ${vkey}\n`).join('');

  it('nests groups', () => {
    const { logs, witnesses, quorum } = parseWitnessPolicy(
      ` # a comment\nlog ${formatVkey(key)} https://example.org\n\n${three}\tgroup x any a  b\ngroup y all x c\nquorum y\n`,
    );
    expect([logs, witnesses.map((witness) => witness.key)]).toEqual([[key], [a.key, b.key, c.key]]);
    const met = (...some) =>
      meetsQuorum(
        quorum,
        some.map((witness) => witness.key),
      );
    expect([met(a, c), met(b, c), met(a, b), met(c, c), met()]).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
    expect(parseQuorum(formatQuorum(quorum))).toEqual(quorum);
  });

  it('may demand nobody', () => {
    const { quorum } = parseWitnessPolicy('quorum none\n');
    expect(meetsQuorum(parseQuorum(formatQuorum(quorum)), [])).toBe(true);
  });

  it.each([
    ['', 'no "quorum" line'],
    ['quorum a\nquorum b', 'line 5: it is a second'],
    ['quorum a b', 'expected: quorum'],
    ['quorum d', 'is called "d"'],
    ['quorum a\r', 'carriage return'],
    ['# \x00', 'control character'],
    ['quorum \ufffd', 'not UTF-8'],
    ['witnesses d', 'expected "log"'],
    ['group x 0 a', 'from 1 to 1'],
    ['group x 3 a b', 'from 1 to 2'],
    ['group x 0x1 a', 'threshold'],
    ['group x any', 'expected: group'],
    ['group x 2 a a', 'in a group already'],
    ['group x any a\ngroup y all x a', 'in a group already'],
    ['group x any none', 'is called "none"'],
    ['group x any x', 'is called "x"'],
    ['group none any a', 'is taken'],
    ['group a any b', 'is taken'],
    [`witness d ${formatVkey(noteKey('d', 'witness', a.key.publicKey))}`, 'same public key'],
    [`witness d ${formatVkey(key)}`, 'has type 1'],
    [`log ${a.vkey}`, 'has type 4'],
    [`log x${formatVkey(key)}`, 'its name and bytes give'],
    [`log ${formatVkey(noteKey('d', 'log', randomBytes(31)))}`, '32 bytes'],
    ['log nothing', 'NAME+ID+BASE64'],
  ])('refuses %j', (lines, reason) => {
    expect(() => parseWitnessPolicy(three + lines)).toThrow(reason);
  });

  it.each(['', ')', 'zz', '1of(', '1of(aaaaaaaa', '1of(aaaaaaaa))', '1of('.repeat(5000)])(
    'has no quorum in the URL text number %#',
    (text) => expect(() => parseQuorum(text)).toThrow('expected a key id'),
  );
});
