import { InputError } from '../../protocol/errors.js';

const PREFIX = 'hf:';
/** The hub's own rule, which also keeps a name safe as a part of a path. */
const PART = /^(?!.*(?:--|\.\.))\w(?:[\w.-]{0,94}\w)?$/;
const REVISION = /^(?!.*\.\.)\w[\w.+-]*(?:\/\w[\w.+-]*)*$/;

export interface HubName {
  /** ORG/NAME, or NAME alone for the hub's oldest models. */
  repo: string;
  revision: string;
}

export function isHubName(model: string): boolean {
  return model.startsWith(PREFIX);
}

export function parseHubName(model: string): HubName {
  const [repo = '', revision = 'main', ...rest] = model.slice(PREFIX.length).split('@');
  const parts = repo.split('/');
  if (
    rest.length === 0 &&
    parts.length <= 2 &&
    parts.every((part) => PART.test(part)) &&
    REVISION.test(revision)
  )
    return { repo, revision };
  throw new InputError(
    'USAGE',
    `${model} is not a name on the hub; expected hf:ORG/NAME or hf:ORG/NAME@REVISION`,
  );
}
