import { Option } from 'commander';
import { MAX_PROOF_WAIT_MS } from '../../protocol/tlog/messages.js';
import { integerFlag } from '../io/flags.js';

export function witnessesOption(): Option {
  return new Option(
    '--witnesses <file>',
    "a C2SP policy file, whose quorum must have cosigned; the trust file's must too",
  ).argParser((path: string, earlier: string[] = []) => [...earlier, path]);
}

export function witnessWaitOption(): Option {
  return new Option(
    '--witness-wait <seconds>',
    'how long to wait for cosignatures (default: 10)',
  ).argParser(integerFlag(0, MAX_PROOF_WAIT_MS / 1000));
}
