const COLOURS: [RegExp, number][] = [
  [/^Verified|^Agrees|^ {2}passed/, 32],
  [/^Rejected|^ {2}FAILED/, 31],
  [/^Warning/, 33],
];

export function hasColour(
  stream: { isTTY?: boolean },
  env: NodeJS.ProcessEnv = process.env,
): boolean {
  return stream.isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb';
}

/** Colours the word with which a line of a report begins. */
export function paint(line: string): string {
  const [word, colour] = COLOURS.find(([pattern]) => pattern.test(line)) ?? [];
  return word ? line.replace(word, `\u001b[${colour}m$&\u001b[39m`) : line;
}
