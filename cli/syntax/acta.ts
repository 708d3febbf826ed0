import type { Command } from 'commander';

export function addActaCommands(_program: Command): void {}
