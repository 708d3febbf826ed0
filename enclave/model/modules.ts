// modules.json: the steps of a Sentence Transformers model, in their order.
import * as v from 'valibot';
import { type ModelContents, nameFrom, readConfig } from './contents.js';

const MODULES = 'modules.json';

const modulesSchema = v.array(v.object({ type: v.string(), path: v.optional(v.string(), '') }));

export interface Modules {
  /** Class names, such as Pooling. Undefined if the export lists none. */
  steps: string[] | undefined;
  /** Where the pooling step keeps its settings. */
  poolingFile: string;
}

export function readModules(contents: ModelContents): Modules {
  const modules = readConfig(contents, MODULES, modulesSchema);
  const steps = modules?.map(({ type }) => type.slice(type.lastIndexOf('.') + 1));
  const folder = modules?.[steps?.indexOf('Pooling') ?? -1]?.path ?? '1_Pooling';
  return { steps, poolingFile: nameFrom(MODULES, `${folder || '.'}/config.json`) };
}
