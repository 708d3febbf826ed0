// Gives a command's flags from a JSON file and from the environment too. A flag wins over the
// environment, and that over the file. All three go through the flag's own parser.
import { dirname, resolve } from 'node:path';
import type { Command, Option } from 'commander';
import { InputError, messageOf } from '../../protocol/errors.js';
import { isJsonObject, type JsonObject, type JsonValue, parseJson } from '../../protocol/json.js';
import { readText } from './input.js';

/** The parser of a flag that may be given many times. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  const parser = (text: string, earlier: T[] = []): T[] => [...earlier, parse(text)];
  return Object.assign(parser, { repeatable: true });
}

/** With `only`, it sets no flags but those, and passes over the file's other keys. */
export async function applyConfig(
  command: Command,
  environment: NodeJS.ProcessEnv,
  only?: readonly string[],
): Promise<void> {
  const path: string | undefined = command.getOptionValue('config') ?? environment.AIRLOCK_CONFIG;
  const options = command.options.filter((option) =>
    only ? only.includes(option.attributeName()) : option.name() !== 'config',
  );
  const file = path === undefined ? {} : await readConfig(path, only ? undefined : options);

  for (const option of options) {
    const key = option.attributeName();
    const variable = `AIRLOCK_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
    const text = environment[variable];
    // The file is checked whole, even where something overrides it.
    const filed =
      file[key] === undefined
        ? undefined
        : parse(option, rebase(option, file[key], path), `"${key}" in ${path}`);
    if (command.getOptionValueSource(key) === 'cli') continue;
    if (text !== undefined) {
      const given = isRepeatable(option) ? text.split(',').map((part) => part.trim()) : text;
      command.setOptionValueWithSource(key, parse(option, given, variable), 'env');
    } else if (filed !== undefined) command.setOptionValueWithSource(key, filed, 'config');
    // On a second reading, the key may have been taken out.
    else if (command.getOptionValueSource(key) === 'config')
      command.setOptionValueWithSource(key, option.defaultValue, 'default');
  }
}

async function readConfig(path: string, options?: readonly Option[]): Promise<JsonObject> {
  const text = await readText(path);
  try {
    const json = parseJson(text);
    if (!isJsonObject(json)) throw new Error('it is not a JSON object');
    if (options === undefined) return json;
    const keys = options.map((option) => option.attributeName());
    const unknown = Object.keys(json).find((key) => !keys.includes(key));
    if (unknown === undefined) return json;
    throw new Error(`unknown key ${JSON.stringify(unknown)}; the keys are ${keys.join(', ')}`);
  } catch (cause) {
    throw new InputError('CONFIG_INVALID', `${path} is invalid: ${messageOf(cause)}`, { cause });
  }
}

/** A path in the file starts from the file's folder. */
function rebase(option: Option, value: JsonValue, path: string = ''): JsonValue {
  if (Array.isArray(value)) return value.map((item) => rebase(option, item, path));
  const isPath =
    /<(?:file|dir|path)>/.test(option.flags) && typeof value === 'string' && value !== '';
  return isPath ? resolve(dirname(path), value) : value;
}

function isRepeatable({ parseArg }: Option): boolean {
  return parseArg !== undefined && 'repeatable' in parseArg;
}

function parse(option: Option, value: JsonValue, source: string): unknown {
  try {
    if (!option.required) {
      if (typeof value !== 'object' && /^(?:true|false|1|0)$/.test(String(value)))
        return /^(?:true|1)$/.test(String(value));
      throw new Error('expected true or false');
    }
    const items = isRepeatable(option) && Array.isArray(value) ? value : [value];
    return items.reduce<unknown>((earlier, item) => {
      if (typeof item !== 'string' && typeof item !== 'number')
        throw new Error('expected one text or number');
      return option.parseArg ? option.parseArg(String(item), earlier) : String(item);
    }, undefined);
  } catch (cause) {
    throw new InputError('CONFIG_INVALID', `${source} is invalid: ${messageOf(cause)}`, { cause });
  }
}
