import { type Command, Option } from 'commander';
import { jsonOption } from './common.js';

export const DATA = 'the data folder of the relay or gateway';

/** A flag that can be repeated, or given a list with commas. */
export function names(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((name) => name.trim())];
}

export function withCheckFlags(command: Command): Command {
  return command
    .option('--jwks <file>', "the issuer's public keys")
    .addOption(new Option('--trust <file>', "take a trust file's Acta keys").conflicts('jwks'))
    .option('--previous <file>', 'require that it follows this envelope')
    .addOption(jsonOption());
}
