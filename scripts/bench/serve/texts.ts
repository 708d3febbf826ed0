// English sentences of mixed lengths, the same on every run.
const PARTS = [
  [
    '',
    '',
    'On Tuesday,',
    'After a long and difficult winter,',
    'According to the quarterly report,',
    'Although nobody had asked for it,',
  ],
  [
    'the harbour master',
    'our neighbour',
    'a committee of engineers from the northern provinces',
    'she',
    'the new accountant',
    'every passenger on the night train',
  ],
  [
    'inspected',
    'quietly replaced',
    'wrote a letter about',
    'could not remember',
    'paid twice for',
    'photographed',
  ],
  [
    'the bridge',
    'three crates of oranges',
    'the hydraulic pump in the basement',
    'an unpublished manuscript',
    'it',
    'the timetable for the island ferries',
  ],
  [
    '',
    '',
    'before dawn',
    'while the rain kept falling on the roof',
    'in spite of the regulations of 1987',
    'and then went home',
  ],
];

export function sentences(): () => string {
  let state = 1;
  const pick = (options: readonly string[]): string => {
    state = (state * 48_271) % 2_147_483_647;
    return options[state % options.length] as string;
  };
  return () => `${PARTS.map(pick).filter(Boolean).join(' ')}.`;
}
