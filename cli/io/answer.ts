import type { OutputTensor } from '../../client/session/bodies.js';

const SHOWN_ELEMENTS = 8;

/** One line for each output, for a person. */
export function answerLines(outputs: readonly OutputTensor[]): string[] {
  return outputs.map(({ name, shape, data }) => {
    const shown = data
      .slice(0, SHOWN_ELEMENTS)
      .map((value) =>
        typeof value === 'number' && !Number.isInteger(value)
          ? value.toPrecision(4)
          : String(value),
      );
    const rest =
      data.length > SHOWN_ELEMENTS ? `, ... (shape [${shape.join(', ')}]; --json prints all)` : '';
    return `  ${name}: ${shown.join(', ')}${rest}`;
  });
}
